package test

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// schema is as much of OpenAPI as Mayday's file uses.
type schema struct {
	Ref                  string `yaml:"$ref"`
	Type                 string
	Enum, Required       []string
	Properties, Content  map[string]*schema
	Items, Schema        *schema
	AdditionalProperties any `yaml:"additionalProperties"`
}

type openAPI struct {
	Paths map[string]map[string]struct {
		Security  *[]any
		Responses map[string]*schema
	}
	Components map[string]map[string]*schema
}

func (o *openAPI) resolve(s *schema) *schema {
	if parts := strings.Split(s.Ref, "/"); len(parts) == 4 {
		return o.Components[parts[2]][parts[3]]
	}
	return s
}

// faults is stricter than OpenAPI: a field that is not described is one.
func (o *openAPI) faults(at string, s *schema, value any) (faults []string) {
	s = o.resolve(s)
	fits := false
	switch value := value.(type) {
	case string:
		fits = s.Type == "string" && (s.Enum == nil || slices.Contains(s.Enum, value))
	case bool:
		fits = s.Type == "boolean"
	case float64:
		fits = s.Type == "number" || s.Type == "integer" && value == float64(int(value))
	case []any:
		for i := 0; i < len(value) && s.Items != nil; i++ {
			faults = append(faults, o.faults(at+"[]", s.Items, value[i])...)
		}
		fits = s.Type == "array"
	case map[string]any:
		fits = s.Type == "object" && !slices.ContainsFunc(s.Required, func(name string) bool { return value[name] == nil })
		for name, field := range value {
			if s.Properties[name] != nil {
				faults = append(faults, o.faults(at+"."+name, s.Properties[name], field)...)
			} else if s.Properties != nil {
				faults = append(faults, at+"."+name+" is not described")
			}
		}
	}
	if !fits {
		faults = append(faults, fmt.Sprintf("%s is %v", at, value))
	}
	return faults
}

func TestEveryRouteAnswersAsTheOpenAPIFileSaysAndOnlyToTheToken(t *testing.T) {
	t.Parallel()
	psap, v := peer(t), &visited{t: t, home: peer(t), scscf: peer(t)}
	v.server = serveWithMaps(t, austria+withAdmin+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, home: %s}\necscf: {listen: 127.0.0.1:0}", uris(v.home))+routing(closedPeer(t), psap, psap))
	phone := v.normal("6641")
	siptest.Connect(phone.Peer, v.access, withLocation(phone.invite("tel:122", cityCell), point("48.1 16.1")), psap.Peer)
	v.record("6641")
	v.reload(`"reloaded"`, v.edited("probe_interval: 0s", "probe_interval: 1h")...)
	eventually(t, "the peers", func() bool { return len(get[struct{ Peers []any }](v.server, "/api/v1/peers").Peers) > 0 })

	var api openAPI
	if _, file := v.apiAs("", "GET", "/openapi.yaml"); yaml.Unmarshal([]byte(file), &api) != nil {
		t.Fatalf("the file is %s", file)
	}
	asked := map[string]bool{}
	for _, c := range []struct {
		route, query, body string
		status             int
		has                string
	}{
		{"GET /healthz", "", "", 200, `"ready":true`},
		{"GET /readyz", "", "", 200, `"ready":true`},
		{"GET /metrics", "", "", 200, "mayday_registrations 1"},
		{"GET /api/v1/calls", "", "", 200, `"state":"confirmed"`},
		{"GET /api/v1/records", "", "", 200, `"dialled":"122"`},
		{"GET /api/v1/records", "?q=7777777", "", 200, `{"records":[]}`},
		{"GET /api/v1/records", "?limit=0", "", 400, "from 1 to 1000"},
		{"GET /api/v1/registrations", "?q=436641", "", 200, `"count":1`},
		{"GET /api/v1/registrations", "?q=nobody", "", 200, `"count":0`},
		{"GET /api/v1/peers", "", "", 200, psap.Addr.String()},
		{"GET /api/v1/areas", "", "", 200, `"name":"city"`},
		{"POST /api/v1/explain", "", `{"number": "112", "position": "47.1,15.1"}`, 200, `"psaps":[{"uri":"sip:state@`},
		{"POST /api/v1/explain", "", `{"number": "4711"}`, 200, `"outcome":"refused","status":403`},
		{"POST /api/v1/explain", "", `{"message": "hello"}`, 400, "no request"},
		{"POST /api/v1/explain", "", `{"numbr": "112"}`, 400, "numbr"},
		{"POST /api/v1/explain", "", `{"caller": "roamer"}`, 400, "use unregistered"},
		{"POST /api/v1/reload", "", "", 200, `{"need_restart":[]}`},
		{"POST /api/v1/calls/{id}/release", "", "", 204, ""},
		{"POST /api/v1/calls/{id}/release", "", "", 404, "no call"},
	} {
		method, path, _ := strings.Cut(c.route, " ")
		operation, url := api.Paths[path][strings.ToLower(method)], path+c.query
		if calls := v.calls(); c.status == http.StatusNoContent {
			url = strings.Replace(url, "{id}", calls[0]["id"], 1)
		}
		if status, _ := v.apiAs("wrong", method, url, c.body); (status == http.StatusUnauthorized) != (operation.Security == nil) {
			t.Errorf("%s answers a wrong token with %d", c.route, status)
		}
		status, body := v.api(method, url, c.body)
		asked[path] = true
		if status != c.status || !strings.Contains(body, c.has) {
			t.Errorf("%s%s: got %d %s, want %d and %s", c.route, c.query, status, body, c.status, c.has)
		}
		response := operation.Responses[fmt.Sprint(status)]
		if status >= 400 {
			response = operation.Responses["default"]
		}
		if content := api.resolve(response).Content["application/json"]; content != nil {
			var value any
			_ = json.Unmarshal([]byte(body), &value)
			for _, fault := range api.faults(c.route+" ", content.Schema, value) {
				t.Error(fault)
			}
		}
	}
	if described := slices.Sorted(maps.Keys(api.Paths)); !slices.Equal(described, slices.Sorted(maps.Keys(asked))) {
		t.Errorf("the file describes %q", described)
	}
}

func TestAReloadByTheAPISaysWhatIsWrongOrNeedsARestart(t *testing.T) {
	t.Parallel()
	s := serveWithMaps(t, "ecscf: {listen: 127.0.0.1:0}"+withAdmin+routing(peer(t)))
	s.rewrite("areas.geojson", "{")
	if status, body := s.api("POST", "/api/v1/reload"); status != http.StatusUnprocessableEntity || !strings.Contains(body, "areas.geojson: the JSON is cut short") {
		t.Errorf("got %d %s", status, body)
	}
	s.wantMetrics(`mayday_fault{part="reload"} 1`)
	s.rewrite(append(s.edited("log:", "hep: {to: 127.0.0.1}\nlog:"), "areas.geojson", strings.Replace(areas, "city", "town", 1))...)
	if _, body := s.api("POST", "/api/v1/reload"); !strings.Contains(body, `["hep","hep.to"]`) && !strings.Contains(body, `["hep.to"]`) {
		t.Errorf("got %s", body)
	}
	if _, body := s.api("GET", "/api/v1/areas"); !strings.Contains(body, "town") {
		t.Errorf("the areas are %s", body)
	}
	s.wantMetrics(`mayday_fault{part="reload"} 0`)
}

func TestTheAdminInterfaceSpeaksTLSAndTakesNewCertificatesOnAReload(t *testing.T) {
	t.Parallel()
	old, renewed := certificates(t), certificates(t)
	section := func(p pki) string {
		return fmt.Sprintf("{certificate: %q, key: %q, ca: %q}", p.certificate, p.key, p.ca)
	}
	s := serve(t, "ecscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(peer(t))+"}\nadmin: {listen: 127.0.0.1:0, tls: "+section(old)+"}")
	admits := func(config *tls.Config) bool {
		res, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}).Get("https://" + s.admin.String() + "/healthz")
		return err == nil && res.Body.Close() == nil && res.StatusCode == http.StatusOK
	}
	if !admits(old.config) || admits(&tls.Config{RootCAs: old.config.RootCAs}) {
		t.Error("it is not the client's certificate that decides")
	}
	if status, _ := s.apiAs("", "GET", "/healthz"); status == http.StatusOK {
		t.Error("it answers without TLS")
	}
	s.reload(`"reloaded"`, s.edited(section(old), section(renewed))...)
	if admits(old.config) || !admits(renewed.config) {
		t.Error("the old certificates are still in use")
	}
}

func TestAPCSCFAloneListsItsEmergencyCallsAndItsPolicyFunctions(t *testing.T) {
	t.Parallel()
	phone, ecscf, gone := peer(t), peer(t), fixedAddr(t)
	pcrf, err := policy.StartPCRF(fixedAddr(t))
	if err != nil {
		t.Fatal(err)
	}
	defer pcrf.Close()
	s := serve(t, withAdmin+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: %s, pcc: {rx: [%q, %q]}}", uris(ecscf), gone, pcrf.Target()))
	call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), ecscf.Peer)
	if calls := s.calls(); len(calls) != 1 || calls[0]["call_id"] != call.Invite.Header.Get(sip.CallID) || calls[0]["icid"] != s.record("").ICID {
		t.Errorf("the calls are %v", calls)
	}
	eventually(t, "one policy function to be down and one up", func() bool {
		return fmt.Sprint(get[struct{ Peers []struct{ State string } }](s, "/api/v1/peers").Peers) == "[{down} {up}]"
	})
}

func TestANodeThatCannotWriteItsAdminTokenTakesCallsAndLetsNobodyIn(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serve(t, "admin: {listen: 127.0.0.1:0, token_file: missing/token}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	siptest.Connect(phone.Peer, s.ecscf, phone.Request(sip.MethodInvite, sos), psap.Peer)
	if status, _ := s.apiAs("", "GET", "/api/v1/calls"); status != http.StatusUnauthorized || s.faults()["admin"] == "" {
		t.Errorf("the API answers %d, and the faults are %v", status, s.faults())
	}
}
