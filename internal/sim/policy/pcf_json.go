package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/ims"
)

// reqData is AppSessionContextReqData or AppSessionContextUpdateData (TS 29.514 5.6.2.3, 5.6.2.5).
type reqData struct {
	AFChargID, AFReqData, NotifURI, ServInfStatus, ServURN, SuppFeat string
	UEIPv4, UEIPv6                                                   netip.Addr
	EvSubsc                                                          struct {
		Events   []subscribedEvent
		NotifURI string
		ReqAnis  []string
	}
	MedComponents map[string]*struct {
		MedType, FStatus string
		MedSubComps      map[string]struct{ FDescs []string }
	}
}

type subscribedEvent struct{ Event string }

func readReqData(r *http.Request, contentType string) (reqData, error) {
	if r.Header.Get("Content-Type") != contentType {
		return reqData{}, errors.New("wrong content type")
	}
	var body struct{ AscReqData reqData }
	err := json.NewDecoder(io.LimitReader(r.Body, 1<<20)).Decode(&body)
	return body.AscReqData, err
}

func (d reqData) authorisation(id string) authorisation {
	a := authorisation{
		id:              id,
		wantsIdentities: d.AFReqData == "UE_IDENTITY",
		wantsLocation:   slices.Contains(d.EvSubsc.Events, subscribedEvent{"ANI_REPORT"}) && slices.Contains(d.EvSubsc.ReqAnis, "USER_LOCATION"),
	}
	a.Session = Session{UE: cmp.Or(d.UEIPv4, d.UEIPv6), Service: serviceOf(d.ServURN), ICID: d.AFChargID, Preliminary: d.ServInfStatus == "PRELIMINARY"}
	a.components = map[int]component{}
	for key, m := range d.MedComponents {
		c := component{status: "REMOVED"}
		if m != nil {
			c = component{strings.ToLower(m.MedType), m.FStatus, map[int][]string{}}
			for key, sub := range m.MedSubComps {
				number, _ := strconv.Atoi(key)
				c.flows[number] = sub.FDescs
			}
		}
		number, _ := strconv.Atoi(key)
		a.components[number] = c
	}
	return a
}

// createdBody returns the AppSessionContext of a 201.
func createdBody(s Subscriber, open5GS bool) []byte {
	if open5GS {
		return []byte(`{"ascRespData": {"suppFeat": "10"}}`) // IMS_SBI without NetLoc
	}
	ids := map[string]string{}
	add := func(name, prefix, value string) {
		if value != "" {
			ids[name] = prefix + value
		}
	}
	add("gpsi", "msisdn-", s.MSISDN)
	add("supi", "imsi-", s.IMSI)
	if len(s.IMEISV) == 15 {
		add("pei", "imei-", s.IMEISV)
	} else {
		add("pei", "imeisv-", s.IMEISV)
	}
	if len(ids) == 0 {
		return []byte(`{"ascRespData": {"suppFeat": "8000030"}}`)
	}
	encoded, _ := json.Marshal(ids)
	return fmt.Appendf(nil, `{"ascRespData": {"suppFeat": "8000030", "ueIds": [%s]}}`, encoded)
}

// ueLoc returns a notification's member for a cell (TS 29.571 5.4.4.7), after a comma, or "".
func ueLoc(cell ims.Cell) string {
	plmn := fmt.Sprintf(`"plmnId": {"mcc": %q, "mnc": %q}`, cell.MCC, cell.MNC)
	tai := fmt.Sprintf(`"tai": {%s, "tac": "%06x"}`, plmn, cell.Area)
	if cell.NID != 0 {
		plmn += fmt.Sprintf(`, "nid": "%011x"`, cell.NID)
	}
	switch cell.Radio {
	case ims.EUTRAN:
		return fmt.Sprintf(`, "ueLoc": {"eutraLocation": {%s, "ecgi": {%s, "eutraCellId": "%07x"}}}`, tai, plmn, cell.ID)
	case ims.NR:
		return fmt.Sprintf(`, "ueLoc": {"nrLocation": {%s, "ncgi": {%s, "nrCellId": "%09x"}}}`, tai, plmn, cell.ID)
	}
	return ""
}
