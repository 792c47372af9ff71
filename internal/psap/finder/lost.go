package finder

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/location/lost"
	"mayday/internal/psap/routing"
)

// maxMappedPSAPs limits a LoST answer, so that the local PSAPs are tried before the caller gives up.
const maxMappedPSAPs = 4

var (
	errLoop           = errors.New("its redirects lead in a circle")
	errUnknownTarget  = errors.New("it redirects to a server that the configuration does not name")
	errNoMapping      = errors.New("the answer has no sip: or tel: URI")
	errDefaultMapping = errors.New("it has only its default PSAP for the location")
)

// mapping is a LoST server's answer.
type mapping struct {
	route    routing.Result
	boundary []location.Location
	expires  lost.Expiry
}

// lostClient is a LoST client.
type lostClient struct {
	client  *client
	servers []*url.URL
	byName  map[string]*url.URL // in place of U-NAPTR (RFC 5222 section 4), so that no answer can name a new host
	cache   cache
}

func newLoSTClient(servers []*url.URL, redirects map[string]*url.URL) *lostClient {
	m := &lostClient{servers: servers, byName: map[string]*url.URL{}}
	var hosts []Host
	for _, server := range slices.Backward(servers) {
		m.byName[hostOf(server).Name], hosts = server, append(hosts, hostOf(server))
	}
	maps.Copy(m.byName, redirects)
	for _, server := range redirects {
		hosts = append(hosts, hostOf(server))
	}
	m.client = newClient(hosts)
	return m
}

// findService asks one server, and those to which it redirects (RFC 5222 section 8, 13.3).
func (m *lostClient) findService(ctx context.Context, server *url.URL, l location.Location, service emergency.Service) (*mapping, error) {
	query := lost.Request{
		Kind: lost.FindService, Service: string(service), Recursive: true, BoundaryByValue: true,
		Locations: []lost.Location{{ID: "caller", Profile: lost.ProfileOf(l), Location: l}},
	}.Marshal()
	for asked := []string{}; len(asked) <= maxRedirects; {
		if slices.Contains(asked, server.String()) {
			return nil, errLoop
		}
		asked = append(asked, server.String())
		body, err := m.client.do(ctx, exchange{server, lost.MediaType, query, lost.MaxResponseSize})
		if err != nil {
			return nil, err
		}
		response, err := lost.ParseResponse(body)
		if err != nil {
			return nil, err
		}
		if response.Kind != lost.Redirect {
			return readMapping(response, service)
		}
		server = m.byName[canonicalName(response.Target)]
		if server == nil {
			return nil, errUnknownTarget
		}
	}
	return nil, errRedirects
}

// readMapping takes the first mapping with a URI that a call can be sent to.
func readMapping(response lost.Response, asked emergency.Service) (*mapping, error) {
	switch {
	case response.Kind == lost.Errors && len(response.Exceptions) > 0:
		return nil, response.Exceptions[0]
	case response.Has(lost.DefaultMappingReturned): // the local areas and the later sources know better
		return nil, errDefaultMapping
	}
	for _, m := range response.Mappings {
		service, _ := emergency.ParseService(m.Service)
		route := routing.Result{Area: cmp.Or(m.DisplayName, m.SourceID), AreaID: m.SourceID, Service: cmp.Or(service, asked)}
		for _, uri := range m.URIs {
			if psap, err := routing.ParsePSAP(uri); err == nil && len(route.PSAPs) < maxMappedPSAPs {
				route.PSAPs = append(route.PSAPs, psap)
			}
		}
		if route.PSAPs != nil {
			return &mapping{route, m.Boundary, m.Expires}, nil
		}
	}
	return nil, errNoMapping
}
