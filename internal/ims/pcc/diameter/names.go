package diameter

import "github.com/fiorix/go-diameter/v4/diam/avp"

// Identifiers that IANA has assigned.
const (
	Vendor3GPP = 10415
	Rx         = 16777236   // the application
	Relay      = 0xFFFFFFFF // stands for every application
)

// The AVPs of RFC 6733, RFC 7155 and RFC 8506.
const (
	AuthApplicationID           = avp.AuthApplicationID | mandatory
	DestinationHost             = avp.DestinationHost | mandatory
	DestinationRealm            = avp.DestinationRealm | mandatory
	DisconnectCause             = avp.DisconnectCause | mandatory
	ExperimentalResult          = avp.ExperimentalResult | mandatory
	ExperimentalResultCode      = avp.ExperimentalResultCode | mandatory
	FramedIPAddress             = avp.FramedIPAddress | mandatory
	FramedIPv6Prefix            = avp.FramedIPv6Prefix | mandatory
	HostIPAddress               = avp.HostIPAddress | mandatory
	OriginHost                  = avp.OriginHost | mandatory
	OriginRealm                 = avp.OriginRealm | mandatory
	ProductName                 = Attribute(avp.ProductName)
	ProxyInfo                   = avp.ProxyInfo | mandatory
	ResultCode                  = avp.ResultCode | mandatory
	SessionID                   = avp.SessionID | mandatory
	SubscriptionID              = avp.SubscriptionID | mandatory
	SubscriptionIDData          = avp.SubscriptionIDData | mandatory
	SubscriptionIDType          = avp.SubscriptionIDType | mandatory
	SupportedVendorID           = avp.SupportedVendorID | mandatory
	TerminationCause            = avp.TerminationCause | mandatory
	UserEquipmentInfo           = Attribute(avp.UserEquipmentInfo)
	UserEquipmentInfoExtension  = Attribute(avp.UserEquipmentInfoExtension)
	UserEquipmentInfoIMEI       = Attribute(avp.UserEquipmentInfoIMEI)
	UserEquipmentInfoIMEISV     = Attribute(avp.UserEquipmentInfoIMEISV)
	UserEquipmentInfoType       = Attribute(avp.UserEquipmentInfoType)
	UserEquipmentInfoValue      = Attribute(avp.UserEquipmentInfoValue)
	VendorID                    = avp.VendorID | mandatory
	VendorSpecificApplicationID = avp.VendorSpecificApplicationID | mandatory
)

// The AVPs of TS 29.214 5.3 and 5.4.
const (
	AbortCause                = avp.AbortCause | tgpp | mandatory
	AFApplicationIdentifier   = avp.AFApplicationIdentifier | tgpp | mandatory
	AFChargingIdentifier      = avp.AFChargingIdentifier | tgpp | mandatory
	AFRequestedData           = avp.AFRequestedData | tgpp
	CodecData                 = avp.CodecData | tgpp | mandatory
	FeatureList               = avp.FeatureList | tgpp
	FeatureListID             = avp.FeatureListID | tgpp
	FlowDescription           = avp.FlowDescription | tgpp | mandatory
	FlowNumber                = avp.FlowNumber | tgpp | mandatory
	Flows                     = avp.Flows | tgpp | mandatory
	FlowStatus                = avp.FlowStatus | tgpp | mandatory
	FlowUsage                 = avp.FlowUsage | tgpp | mandatory
	MaxRequestedBandwidthDL   = avp.MaxRequestedBandwidthDL | tgpp | mandatory
	MaxRequestedBandwidthUL   = avp.MaxRequestedBandwidthUL | tgpp | mandatory
	MediaComponentDescription = avp.MediaComponentDescription | tgpp | mandatory
	MediaComponentNumber      = avp.MediaComponentNumber | tgpp | mandatory
	MediaComponentStatus      = avp.MediaComponentStatus | tgpp
	MediaSubComponent         = avp.MediaSubComponent | tgpp | mandatory
	MediaType                 = avp.MediaType | tgpp | mandatory
	NetLocAccessSupport       = avp.NetLocAccessSupport | tgpp
	RequiredAccessInfo        = avp.RequiredAccessInfo | tgpp
	RRBandwidth               = avp.RRBandwidth | tgpp | mandatory
	RSBandwidth               = avp.RSBandwidth | tgpp | mandatory
	RxRequestType             = avp.RxRequestType | tgpp
	ServiceInfoStatus         = avp.ServiceInfoStatus | tgpp | mandatory
	ServiceURN                = avp.ServiceURN | tgpp | mandatory
	SpecificAction            = avp.SpecificAction | tgpp | mandatory
	SupportedFeatures         = avp.SupportedFeatures | tgpp
	UserLocationInfo          = avp.TGPPUserLocationInfo | tgpp
)

// Values of Subscription-Id-Type.
const (
	EndUserE164   = 0
	EndUserIMSI   = 1
	EndUserSIPURI = 2
)

// Values of Specific-Action.
const (
	LossOfBearer              = 2
	RecoveryOfBearer          = 3
	ReleaseOfBearer           = 4
	FailedResourcesAllocation = 9
	AccessNetworkInfoReport   = 12
)

// Bits of Feature-List 1 (TS 29.214 5.4.1).
const (
	FeatureRel8   = 1 << 0
	FeatureRel9   = 1 << 1
	FeatureRel10  = 1 << 4
	FeatureNetLoc = 1 << 5
)

// Experimental result codes of TS 29.214 5.5.
const (
	InvalidServiceInformation     = 5061
	RequestedServiceNotAuthorized = 5063
	IPCANSessionNotAvailable      = 5065
)

// MediaTypes returns the names of the values of Media-Type, by value, as an m-line has them.
func MediaTypes() []string {
	return []string{"audio", "video", "data", "application", "control", "text", "message"}
}
