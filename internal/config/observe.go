package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

// HEP is the hep section.
type HEP struct {
	To netip.AddrPort // the collector
	// ID tells this node from others at the collector.
	ID       uint32
	Password string
}

// TestCalls is the test_calls section.
type TestCalls struct {
	Interval time.Duration
	Calls    []TestCall
}

// TestCall is one scheduled test call. It may have no location.
type TestCall struct {
	Name       string
	Service    emergency.Service
	AccessInfo string
	Position   *location.Point
}

func (r *reader) hep(v value) {
	r.HEP = &HEP{ID: 2001}
	present := v.read(keys{
		"to":       one(&r.HEP.To, address(9060)),
		"password": one(&r.HEP.Password, parseText),
		"id": one(&r.HEP.ID, func(text string) (uint32, error) {
			id, err := strconv.ParseUint(text, 10, 32)
			if err != nil {
				return 0, fmt.Errorf("%q is no number from 0 to 4294967295", text)
			}
			return uint32(id), nil
		}),
	})
	requireList(v, present, "to", "the collector's address, such as to: 127.0.0.1:9060")
}

func (r *reader) testCalls(v value) {
	s := &TestCalls{Interval: 24 * time.Hour}
	present := v.read(keys{
		"interval": one(&s.Interval, parseRetention),
		"psaps":    list(&r.testPSAPs, parseTestPSAP),
		"calls": func(v value) {
			for _, item := range v.items() {
				call := readTestCall(item)
				if slices.ContainsFunc(s.Calls, func(other TestCall) bool { return other.Name == call.Name }) {
					item.fail("%q is the name of two calls; give each its own", call.Name)
				}
				s.Calls = append(s.Calls, call)
			}
		},
	})
	requireList(v, present, "psaps", "the PSAPs that have agreed to take test calls, such as psaps: sip:psap@127.0.0.1:5090")
	if len(s.Calls) == 0 {
		s.Calls = []TestCall{{Name: "default", Service: emergency.SOS}}
	}
	r.TestCalls = s
}

func readTestCall(v value) TestCall {
	call := TestCall{Service: emergency.SOS}
	present := v.read(keys{
		"name":    one(&call.Name, parseText),
		"service": one(&call.Service, parseService),
		"cell":    one(&call.AccessInfo, location.AccessInfoFor),
		"position": one(&call.Position, func(text string) (*location.Point, error) {
			point, err := location.ParseLatLon(text)
			return &point, err
		}),
	})
	requireList(v, present, "name", "a name for it in metrics, such as name: vienna")
	return call
}

func parseTestPSAP(text string) (string, error) {
	psap, err := routing.ParsePSAP(text)
	if psap.Tel {
		return "", errors.New("a call to a telephone number cannot say that it is a test; list only SIP URIs")
	}
	return psap.URI, err
}

func (r *reader) connectTestCalls(v value) {
	if r.ECSCF == nil || r.Routes == nil {
		v.fail("needs an ecscf section, since that role routes them")
		return
	}
	r.ECSCF.Policy.TestPSAPs = r.testPSAPs
	if len(r.ECSCF.Policy.LRFs)+len(r.Finder.LoST) > 0 {
		return // an LRF or a LoST server may name any PSAP
	}
	known := slices.Concat(r.Routes.Lists()...)
	for _, uri := range r.testPSAPs {
		if !slices.ContainsFunc(known, func(psap routing.PSAP) bool { return psap.URI == uri }) {
			v.warn("no route leads to %s; write it as the routing section does", uri)
		}
	}
}
