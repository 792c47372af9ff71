package rx

import (
	"cmp"
	"encoding/hex"
	"slices"
	"strings"

	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

// readAAA reads a successful AA-Answer (TS 29.214 5.6.2).
func readAAA(avps diameter.AVPs, nciInLowBits bool) pcc.Report {
	report := pcc.Report{IMEI: readIMEI(avps), Cell: parseUserLocation(avps.Text(diameter.UserLocationInfo), nciInLowBits)}
	for _, id := range avps.Groups(diameter.SubscriptionID) {
		switch data := id.Text(diameter.SubscriptionIDData); {
		case id.Is(diameter.SubscriptionIDType, diameter.EndUserE164):
			report.MSISDN = cmp.Or(report.MSISDN, data)
		case id.Is(diameter.SubscriptionIDType, diameter.EndUserIMSI):
			report.IMSI = cmp.Or(report.IMSI, data)
		}
	}
	const netLocNotSupported = 0
	for _, features := range avps.Groups(diameter.SupportedFeatures) {
		if list, _ := features.Uint(diameter.FeatureList); features.Is(diameter.FeatureListID, 1) && list&diameter.FeatureNetLoc != 0 {
			report.CellFollows = !avps.Is(diameter.NetLocAccessSupport, netLocNotSupported)
		}
	}
	return report
}

// readIMEI returns the IMEI or IMEISV in either AVP of RFC 8506 8.49 and 8.52.
func readIMEI(avps diameter.AVPs) string {
	const imeisv = 0
	var value string
	for _, info := range avps.Groups(diameter.UserEquipmentInfoExtension) {
		value = cmp.Or(value, info.Text(diameter.UserEquipmentInfoIMEISV), info.Text(diameter.UserEquipmentInfoIMEI))
	}
	for _, info := range avps.Groups(diameter.UserEquipmentInfo) {
		if info.Is(diameter.UserEquipmentInfoType, imeisv) {
			value = cmp.Or(value, info.Text(diameter.UserEquipmentInfoValue))
		}
	}
	// Both ASCII and BCD are in use. Eight ASCII digits are valid BCD too, but are a truncated value in practice.
	if len(value) == 8 && strings.Trim(value, "0123456789") != "" {
		return strings.TrimRight(decodeTBCD(value), "f")
	}
	return value
}

// decodeTBCD returns the digits of TBCD (TS 29.002 17.7.8), with "f" for a filler.
func decodeTBCD(octets string) string {
	swapped := []byte(octets)
	for i, b := range swapped {
		swapped[i] = b<<4 | b>>4
	}
	return hex.EncodeToString(swapped)
}

// readRAR reads a Re-Auth-Request (TS 29.214 5.6.3).
func readRAR(avps diameter.AVPs, nciInLowBits bool) pcc.Notice {
	notice := pcc.Notice{Cell: parseUserLocation(avps.Text(diameter.UserLocationInfo), nciInLowBits)}
	flows := avps.Groups(diameter.Flows)
	for _, action := range avps.Uints(diameter.SpecificAction) {
		switch action {
		case diameter.AccessNetworkInfoReport:
			notice.Located = true
		case diameter.RecoveryOfBearer:
			notice.Recovered = componentsOf(flows)
		case diameter.LossOfBearer, diameter.ReleaseOfBearer, diameter.FailedResourcesAllocation:
			notice.Lost = componentsOf(slices.DeleteFunc(slices.Clone(flows), stillActive))
			notice.Aborted = len(flows) == 0 // no Flows means all (5.3.13)
		}
	}
	return notice
}

// stillActive reports that a change has failed, and the old resources remain (TS 29.214 5.3.10, 5.3.48).
func stillActive(flows diameter.AVPs) bool {
	const active = 0
	return flows.Is(diameter.MediaComponentStatus, active)
}

// componentsOf returns the components whose media, and not just their RTCP, is among the flows (TS 29.214 5.3.10).
func componentsOf(flows []diameter.AVPs) (components []int) {
	for _, f := range flows {
		numbers := f.Uints(diameter.FlowNumber)
		if component, ok := f.Uint(diameter.MediaComponentNumber); ok && (len(numbers) == 0 || slices.Contains(numbers, pcc.MediaFlow)) {
			components = append(components, int(component))
		}
	}
	return components
}
