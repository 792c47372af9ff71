package n5

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"mayday/internal/ims/pcc"
)

// Features of TS 29.514 5.8, numbered from 1.
const (
	featureIMSSBI          = 1 << (5 - 1)
	featureNetLoc          = 1 << (6 - 1)
	featurePatchCorrection = 1 << (28 - 1) // a PATCH wraps its data in ascReqData
)

// The events of TS 29.514 5.6.3.7 to which we subscribe.
const (
	accessNetworkInfoReport   = "ANI_REPORT"
	failedResourcesAllocation = "FAILED_RESOURCES_ALLOCATION"
)

// appSessionContext is the body of a POST or a PATCH.
type appSessionContext struct {
	ReqData reqData `json:"ascReqData"`
}

type reqData struct {
	AFAppID       string                     `json:"afAppId,omitempty"`
	AFChargID     string                     `json:"afChargId,omitempty"`
	AFReqData     string                     `json:"afReqData,omitempty"`
	EvSubsc       *eventsSubscription        `json:"evSubsc,omitempty"`
	MedComponents map[string]*mediaComponent `json:"medComponents,omitempty"` // in a PATCH, null removes one
	NotifURI      string                     `json:"notifUri,omitempty"`
	ServInfStatus string                     `json:"servInfStatus,omitempty"`
	ServURN       string                     `json:"servUrn,omitempty"`
	SuppFeat      string                     `json:"suppFeat,omitempty"`
	UEIPv4        string                     `json:"ueIpv4,omitempty"`
	UEIPv6        string                     `json:"ueIpv6,omitempty"`
}

type eventsSubscription struct {
	Events   []eventSubscription `json:"events"`
	NotifURI string              `json:"notifUri"`
	ReqAnis  []string            `json:"reqAnis,omitempty"`
}

type eventSubscription struct {
	Event       string `json:"event"`
	NotifMethod string `json:"notifMethod"`
}

type mediaComponent struct {
	MedCompN    int                           `json:"medCompN"`
	MedType     string                        `json:"medType"`
	FStatus     string                        `json:"fStatus,omitempty"`
	MarBwUl     string                        `json:"marBwUl,omitempty"`
	MarBwDl     string                        `json:"marBwDl,omitempty"`
	RsBw        string                        `json:"rsBw,omitempty"`
	RrBw        string                        `json:"rrBw,omitempty"`
	Codecs      []string                      `json:"codecs,omitempty"`
	MedSubComps map[string]*mediaSubComponent `json:"medSubComps"`
}

type mediaSubComponent struct {
	FNum      int      `json:"fNum"`
	FDescs    []string `json:"fDescs,omitempty"`
	FlowUsage string   `json:"flowUsage,omitempty"`
}

func (c appSessionContext) encode() []byte {
	data, _ := json.Marshal(c) // it holds nothing that can fail
	return data
}

// initialData returns the request that creates a session (TS 29.514 4.2.2.2).
func initialData(request pcc.Request, media pcc.Media, notifURI string) reqData {
	data := serviceInfo(media, false)
	data.AFAppID, data.AFChargID, data.ServURN = "IMS Services", request.ICID, request.ServiceName()
	data.NotifURI, data.SuppFeat = notifURI, fmt.Sprintf("%x", featureIMSSBI|featureNetLoc|featurePatchCorrection)
	if request.UE.Is4() {
		data.UEIPv4 = request.UE.String()
	} else {
		data.UEIPv6 = request.UE.String()
	}
	if request.WantIdentities {
		data.AFReqData = "UE_IDENTITY"
	}
	data.EvSubsc = &eventsSubscription{Events: []eventSubscription{{failedResourcesAllocation, "EVENT_DETECTION"}}, NotifURI: notifURI}
	if request.WantLocation {
		data.EvSubsc.Events = append(data.EvSubsc.Events, eventSubscription{accessNetworkInfoReport, "ONE_TIME"})
		data.EvSubsc.ReqAnis = []string{"USER_LOCATION"}
	}
	return data
}

// serviceInfo returns the media. Only a patch can remove anything.
func serviceInfo(media pcc.Media, patch bool) reqData {
	data := reqData{MedComponents: map[string]*mediaComponent{}}
	for _, c := range media.Components {
		if c.Status != pcc.Removed {
			data.MedComponents[strconv.Itoa(c.Number)] = component(c, patch)
		} else if patch {
			data.MedComponents[strconv.Itoa(c.Number)] = nil
		}
	}
	if media.Preliminary {
		data.ServInfStatus = "PRELIMINARY"
	} else if len(media.Components) > 0 {
		data.ServInfStatus = "FINAL"
	}
	return data
}

func component(c pcc.Component, patch bool) *mediaComponent {
	m := &mediaComponent{
		MedCompN: c.Number, MedType: strings.ToUpper(c.Type), FStatus: c.Status.String(), Codecs: c.Codecs,
		MarBwUl: bitRate(c.Uplink), MarBwDl: bitRate(c.Downlink), RsBw: bitRate(c.RS), RrBw: bitRate(c.RR),
		MedSubComps: map[string]*mediaSubComponent{},
	}
	for _, flow := range c.Flows {
		sub := &mediaSubComponent{FNum: flow.Number, FDescs: flow.Descriptions}
		if flow.Number == pcc.RTCPFlow {
			sub.FlowUsage = "RTCP"
		}
		if len(flow.Descriptions) > 0 {
			m.MedSubComps[strconv.Itoa(flow.Number)] = sub
		} else if patch {
			m.MedSubComps[strconv.Itoa(flow.Number)] = nil
		}
	}
	return m
}

// signallingOnly returns component 0, which stands for the signalling path and asks for no resources.
func signallingOnly() map[string]*mediaComponent {
	return map[string]*mediaComponent{"0": {MedType: "CONTROL", MedSubComps: map[string]*mediaSubComponent{"0": {FlowUsage: "AF_SIGNALLING"}}}}
}

func bitRate(b pcc.Bandwidth) string {
	if !b.Given {
		return ""
	}
	return fmt.Sprintf("%d bps", b.BitsPerSecond)
}
