package rx

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

// Values of TS 29.214 5.3.
const (
	initialRequest, updateRequest = 0, 1 // Rx-Request-Type
	final, preliminary            = 0, 1 // Service-Info-Status
	epcLevelIdentities            = 1    // AF-Requested-Data
	userLocation                  = 0    // Required-Access-Info
	rtcpUsage                     = 1    // Flow-Usage
	otherMedia                    = math.MaxUint32
)

// aar returns what follows the routing AVPs in an AA-Request (TS 29.214 5.6.1).
func aar(request pcc.Request, media pcc.Media, initial bool) diameter.AVPs {
	// Open5GS needs the address in an update too, and PyHSS needs a Subscription-Id in every request.
	avps := diameter.AVPs{
		diameter.AFApplicationIdentifier.Text("IMS Services"), framedAddress(request.UE), subscriptionID(request.Subscriber),
	}
	if request.ICID != "" {
		avps = append(avps, diameter.AFChargingIdentifier.Text(request.ICID))
	}
	if request.Service != "" {
		avps = append(avps, diameter.ServiceURN.Text(request.ServiceName()))
	}
	for _, c := range media.Components {
		avps = append(avps, mediaComponent(c))
	}
	if media.Preliminary {
		avps = append(avps, diameter.ServiceInfoStatus.Uint(preliminary))
	} else if len(media.Components) > 0 {
		avps = append(avps, diameter.ServiceInfoStatus.Uint(final))
	}
	if !initial {
		return append(avps, diameter.RxRequestType.Uint(updateRequest))
	}
	return append(avps, initialAVPs(request)...)
}

// initialAVPs returns the features, subscriptions and questions that are sent once.
func initialAVPs(request pcc.Request) diameter.AVPs {
	avps := diameter.AVPs{
		diameter.RxRequestType.Uint(initialRequest),
		diameter.SupportedFeatures.Group(
			diameter.VendorID.Uint(diameter.Vendor3GPP),
			diameter.FeatureListID.Uint(1),
			diameter.FeatureList.Uint(diameter.FeatureRel8|diameter.FeatureRel9|diameter.FeatureRel10|diameter.FeatureNetLoc),
		),
		diameter.SpecificAction.Uint(diameter.LossOfBearer),
		diameter.SpecificAction.Uint(diameter.RecoveryOfBearer),
		diameter.SpecificAction.Uint(diameter.ReleaseOfBearer),
		diameter.SpecificAction.Uint(diameter.FailedResourcesAllocation),
	}
	if request.WantLocation {
		avps = append(avps, diameter.SpecificAction.Uint(diameter.AccessNetworkInfoReport), diameter.RequiredAccessInfo.Uint(userLocation))
	}
	if request.WantIdentities {
		avps = append(avps, diameter.AFRequestedData.Uint(epcLevelIdentities))
	}
	return avps
}

// framedAddress gives an IPv6 address as a /128 (RFC 3162 2.3), the only length that Open5GS takes.
func framedAddress(ue netip.Addr) *diam.AVP {
	if ue.Is4() {
		return diameter.FramedIPAddress.Text(string(ue.AsSlice()))
	}
	address := ue.As16()
	return diameter.FramedIPv6Prefix.Text("\x00\x80" + string(address[:]))
}

func subscriptionID(uri string) *diam.AVP {
	kind, data := uint32(diameter.EndUserSIPURI), uri
	if number, ok := strings.CutPrefix(uri, "tel:+"); ok {
		number, _, _ = strings.Cut(number, ";")
		kind, data = diameter.EndUserE164, strings.NewReplacer("-", "", ".", "", "(", "", ")", "").Replace(number)
	}
	if data == "" {
		kind, data = diameter.EndUserSIPURI, "sip:anonymous@anonymous.invalid" // RFC 3323 4.1.1.3
	}
	return diameter.SubscriptionID.Group(diameter.SubscriptionIDType.Uint(kind), diameter.SubscriptionIDData.Text(data))
}

func mediaComponent(c pcc.Component) *diam.AVP {
	avps := diameter.AVPs{diameter.MediaComponentNumber.Uint(uint32(c.Number))}
	for _, flow := range c.Flows {
		avps = append(avps, mediaSubComponent(flow))
	}
	if c.Type != "" {
		kind := uint32(otherMedia)
		if i := slices.Index(diameter.MediaTypes(), c.Type); i >= 0 {
			kind = uint32(i)
		}
		avps = append(avps, diameter.MediaType.Uint(kind))
	}
	bandwidth := func(name diameter.Attribute, b pcc.Bandwidth) {
		if b.Given {
			avps = append(avps, name.Uint(b.BitsPerSecond))
		}
	}
	bandwidth(diameter.MaxRequestedBandwidthUL, c.Uplink)
	bandwidth(diameter.MaxRequestedBandwidthDL, c.Downlink)
	bandwidth(diameter.RSBandwidth, c.RS)
	bandwidth(diameter.RRBandwidth, c.RR)
	avps = append(avps, diameter.FlowStatus.Uint(uint32(c.Status)))
	for _, codec := range c.Codecs {
		avps = append(avps, diameter.CodecData.Text(codec))
	}
	return diameter.MediaComponentDescription.Group(avps...)
}

func mediaSubComponent(flow pcc.Flow) *diam.AVP {
	avps := diameter.AVPs{diameter.FlowNumber.Uint(uint32(flow.Number))}
	for _, description := range flow.Descriptions {
		avps = append(avps, diameter.FlowDescription.Text(description))
	}
	if len(flow.Descriptions) == 0 {
		avps = append(avps, diameter.FlowStatus.Uint(uint32(pcc.Removed)))
	} else if flow.Number == pcc.RTCPFlow {
		avps = append(avps, diameter.FlowUsage.Uint(rtcpUsage))
	}
	return diameter.MediaSubComponent.Group(avps...)
}
