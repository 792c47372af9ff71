package n5

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
)

// The simulator reads names in any case, so this is what holds them to the OpenAPI description.
func TestRequestsSpellTheirMembersAsTS29514Does(t *testing.T) {
	request := pcc.Request{UE: netip.IPv6Loopback(), Service: "urn:service:sos.fire", ICID: "i", WantIdentities: true, WantLocation: true}
	rate := pcc.Bandwidth{BitsPerSecond: 41000, Given: true}
	audio := pcc.Component{
		Number: 1, Type: "audio", Status: pcc.EnabledUplink, Uplink: rate, Downlink: rate, RS: pcc.Bandwidth{Given: true}, RR: rate,
		Codecs: []string{"c"}, Flows: []pcc.Flow{{Number: 2, Descriptions: []string{"f"}}},
	}
	removals := pcc.Media{Components: []pcc.Component{
		{Number: 1, Type: "text", Status: pcc.Enabled, Flows: []pcc.Flow{{Number: 2}}}, {Number: 2, Status: pcc.Removed},
	}}
	for want, data := range map[string]reqData{
		`{"ascReqData": {"afAppId": "IMS Services", "afChargId": "i", "afReqData": "UE_IDENTITY",
			"evSubsc": {"events": [{"event": "FAILED_RESOURCES_ALLOCATION", "notifMethod": "EVENT_DETECTION"},
				{"event": "ANI_REPORT", "notifMethod": "ONE_TIME"}], "notifUri": "u", "reqAnis": ["USER_LOCATION"]},
			"medComponents": {"1": {"medCompN": 1, "medType": "AUDIO", "fStatus": "ENABLED-UPLINK", "marBwUl": "41000 bps",
				"marBwDl": "41000 bps", "rsBw": "0 bps", "rrBw": "41000 bps", "codecs": ["c"],
				"medSubComps": {"2": {"fNum": 2, "fDescs": ["f"], "flowUsage": "RTCP"}}}},
			"notifUri": "u", "servInfStatus": "PRELIMINARY", "servUrn": "sos.fire", "suppFeat": "8000030", "ueIpv6": "::1"}}`: initialData(
			request, pcc.Media{Components: []pcc.Component{audio}, Preliminary: true}, "u"),
		`{"ascReqData": {"medComponents": {"1": {"medCompN": 1, "medType": "TEXT", "fStatus": "ENABLED", "medSubComps": {"2": null}},
			"2": null}, "servInfStatus": "FINAL"}}`: serviceInfo(removals, true),
	} {
		var compact bytes.Buffer
		if got := (appSessionContext{data}).encode(); json.Compact(&compact, []byte(want)) != nil || !bytes.Equal(got, compact.Bytes()) {
			t.Errorf("got %s", got)
		}
	}
}

const created = `{"ascRespData": {"suppFeat": "1000000000000000020", "ueIds": [
	{"supi": "nai-x@y", "gpsi": "extid-a@b", "pei": "mac-00-00-00-00-00-00"},
	{"supi": "imsi-001010123456789", "gpsi": "msisdn-436641234567", "pei": "imei-352099001761481"}]},
	"evsNotif": {"evNotifs": [{"event": "ANI_REPORT"}], "ueLoc": {"eutraLocation": {
		"tai": {"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "0001"},
		"ecgi": {"plmnId": {"mcc": "001", "mnc": "01"}, "eutraCellId": "001a2d0"}}}}}`

func TestACreatedSessionGivesIdentitiesOfTheKindsWeKnowAndAnEarlyLocation(t *testing.T) {
	want := pcc.Report{
		MSISDN: "436641234567", IMSI: "001010123456789", IMEI: "352099001761481",
		Cell: ims.Cell{Radio: ims.EUTRAN, MCC: "001", MNC: "01", Area: 1, ID: 0x1A2D0},
	}
	if got, err := readCreated([]byte(created)); got != want || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, _ := readCreated([]byte(strings.Replace(created, "evsNotif", "other", 1))); !got.CellFollows {
		t.Error("NetLoc is not found in a long list of features")
	}
	if got, _ := readCreated([]byte(strings.Replace(created, `"ecgi"`, `"ignoreEcgi": true, "ecgi"`, 1))); got.Cell != (ims.Cell{}) {
		t.Errorf("a cell to ignore gives %v", got.Cell)
	}
}

func checkCreated(t rapid.TB, body []byte) {
	report, err := readCreated(body)
	if cell := report.Cell; err != nil && report != (pcc.Report{}) || cell != (ims.Cell{}) && (len(cell.MCC) != 3 || cell.ID>>cell.Radio.CellBits() != 0) {
		t.Errorf("%s gives %+v, %v", body, report, err)
	}
}

func TestADamagedBodyGivesASoundCellOrNone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			at := rapid.IntRange(0, len(created)-3).Draw(t, "offset")
			inserted, removed := rapid.SampledFrom([]string{"", "0", "ff", "-"}).Draw(t, "inserted"), rapid.IntRange(0, 2).Draw(t, "removed")
			checkCreated(t, []byte(created[:at]+inserted+created[at+removed:]))
		}
	})
}

func FuzzCreated(f *testing.F) {
	f.Add([]byte(created))
	f.Fuzz(func(t *testing.T, body []byte) { checkCreated(t, body) })
}

func TestOnlyASoundNotificationWithTheSessionsTokenCounts(t *testing.T) {
	b := &backend{}
	var notices []pcc.Notice
	token := b.Bind(pcc.Request{}, func(n pcc.Notice) { notices = append(notices, n) }).(*session).token
	const failed = `{"evNotifs": [{"event": "FAILED_RESOURCES_ALLOCATION"}], "failedResourcReports": [{"mcResourcStatus": "ACTIVE"},
		{"mcResourcStatus": "INACTIVE", "flows": [{"medCompN": 1, "fNums": [2]}, {"medCompN": 2}]}]}`
	for _, c := range []struct {
		path, body string
		want       int
	}{
		{"/1/terminate", "{}", 404},
		{"/" + token + "/terminate", "junk", 400},
		{"/" + token + "/notify", failed, 204},
	} {
		res := httptest.NewRecorder()
		b.notifications().ServeHTTP(res, httptest.NewRequest(http.MethodPost, c.path, strings.NewReader(c.body)))
		if res.Code != c.want {
			t.Errorf("%s gets %d", c.path, res.Code)
		}
	}
	if !reflect.DeepEqual(notices, []pcc.Notice{{Lost: []int{2}}}) {
		t.Errorf("got %+v", notices)
	}
}

func TestAPanicOverANotificationIsLoggedWithoutItsValue(t *testing.T) {
	var log strings.Builder
	b := &backend{log: slog.New(slog.NewTextHandler(&log, nil))}
	token := b.Bind(pcc.Request{}, func(pcc.Notice) { panic("+431") }).(*session).token
	res := httptest.NewRecorder()
	b.notifications().ServeHTTP(res, httptest.NewRequest(http.MethodPost, "/"+token+"/terminate", strings.NewReader("{}")))
	if text := log.String(); res.Code != http.StatusNoContent || !strings.Contains(text, "recovered from a panic") || strings.Contains(text, "+431") {
		t.Errorf("the PCF gets %d, and the log is %q", res.Code, text)
	}
}

func TestParseURLFindsTheAPIRoot(t *testing.T) {
	for text, want := range map[string]string{
		"http://127.0.0.1:7777/":                              "http://127.0.0.1:7777",
		"https://localhost/core/npcf-policyauthorization/v1/": "https://localhost/core",
		"127.0.0.1:7777":                                      "",
		"http://":                                             "",
		"http://user:secret@localhost":                        "",
	} {
		if got, err := ParseURL(text); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestANotificationAddressInUseIsAnError(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	addr := taken.Addr().String()
	if _, err := New(Settings{URLs: []string{"http://" + addr}, Notify: netip.MustParseAddrPort(addr)}); err == nil {
		t.Error("no error")
	}
}
