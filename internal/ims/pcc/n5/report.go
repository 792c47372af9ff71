package n5

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
)

// readCreated reads the AppSessionContext in a 201.
func readCreated(body []byte) (pcc.Report, error) {
	var created struct {
		AscReqData  struct{ SuppFeat string } // where Open5GS used to put the agreed features
		AscRespData struct {
			SuppFeat string
			UEIDs    []struct{ GPSI, SUPI, PEI string }
		}
		EvsNotif eventsNotification
	}
	if len(body) > 0 && json.Unmarshal(body, &created) != nil {
		return pcc.Report{}, pcc.ErrJunk
	}
	notice := created.EvsNotif.notice()
	features := cmp.Or(created.AscRespData.SuppFeat, created.AscReqData.SuppFeat)
	agreed, _ := strconv.ParseUint(features[max(0, len(features)-8):], 16, 32)
	report := pcc.Report{Cell: notice.Cell, CellFollows: agreed&featureNetLoc != 0 && !notice.Located}
	for _, id := range created.AscRespData.UEIDs {
		report.MSISDN = cmp.Or(report.MSISDN, cutIdentityPrefix("msisdn-", id.GPSI))
		report.IMSI = cmp.Or(report.IMSI, cutIdentityPrefix("imsi-", id.SUPI))
		report.IMEI = cmp.Or(report.IMEI, cutIdentityPrefix("imeisv-", id.PEI), cutIdentityPrefix("imei-", id.PEI))
	}
	return report, nil
}

// cutIdentityPrefix returns an identity of TS 29.571 5.3.2 without its prefix, or "" if it is of another kind.
func cutIdentityPrefix(prefix, identity string) string {
	if value, ok := strings.CutPrefix(identity, prefix); ok {
		return value
	}
	return ""
}

// eventsNotification is that of TS 29.514 5.6.2.9.
type eventsNotification struct {
	EvNotifs []struct {
		Event string
		Flows []flows
	}
	FailedResourcReports []struct {
		McResourcStatus string
		Flows           []flows
	}
	UELoc struct{ NRLocation, EUTRALocation cellLocation }
}

type flows struct {
	MedCompN int
	FNums    []int
}

// cellLocation is NrLocation or EutraLocation (TS 29.571 5.4.4.8, 5.4.4.9).
type cellLocation struct {
	TAI                    struct{ TAC string }
	NCGI, ECGI             globalCellID
	IgnoreNCGI, IgnoreECGI bool
}

type globalCellID struct {
	PLMNID                     struct{ MCC, MNC string }
	NRCellID, EUTRACellID, NID string
}

func (n eventsNotification) notice() pcc.Notice {
	notice := pcc.Notice{Cell: n.cell()}
	for _, event := range n.EvNotifs {
		switch {
		case event.Event == accessNetworkInfoReport:
			notice.Located = true
		case event.Event == failedResourcesAllocation && len(n.FailedResourcReports) == 0:
			notice.Lost, notice.Aborted = componentsOf(event.Flows), len(event.Flows) == 0
		}
	}
	for _, report := range n.FailedResourcReports {
		if report.McResourcStatus == "ACTIVE" { // a change failed, and the old resources remain
			continue
		}
		notice.Lost, notice.Aborted = append(notice.Lost, componentsOf(report.Flows)...), notice.Aborted || len(report.Flows) == 0
	}
	return notice
}

// componentsOf returns the components whose media, and not just their RTCP, is among the flows.
func componentsOf(all []flows) (components []int) {
	for _, f := range all {
		if len(f.FNums) == 0 || slices.Contains(f.FNums, pcc.MediaFlow) {
			components = append(components, f.MedCompN)
		}
	}
	return components
}

func (n eventsNotification) cell() ims.Cell {
	nr, eutra := n.UELoc.NRLocation, n.UELoc.EUTRALocation
	switch {
	case nr.NCGI.NRCellID != "" && !nr.IgnoreNCGI:
		return nr.NCGI.cell(ims.NR, nr.TAI.TAC, nr.NCGI.NRCellID)
	case !eutra.IgnoreECGI:
		eutra.ECGI.NID = "" // P-Access-Network-Info has no place for it
		return eutra.ECGI.cell(ims.EUTRAN, eutra.TAI.TAC, eutra.ECGI.EUTRACellID)
	}
	return ims.Cell{}
}

// cell returns the zero cell if a field is malformed.
func (g globalCellID) cell(radio ims.Radio, tac, id string) ims.Cell {
	if len(tac) == 4 {
		tac = "00" + tac
	}
	cell, err := ims.ParseCell("3GPP-"+radio.String(), g.PLMNID.MCC+g.PLMNID.MNC+tac+id+g.NID)
	if err != nil || cell.MCC != g.PLMNID.MCC || cell.MNC != g.PLMNID.MNC || len(tac) != 6 || len(id) != radio.CellBits()/4 {
		return ims.Cell{}
	}
	return cell
}
