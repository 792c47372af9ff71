package finder

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"mayday/internal/sip"
)

// DefaultDeadline is well below the 2 s after which the previous hop fails over from a silent element.
const DefaultDeadline = time.Second

// Settings says where a finder looks. With the zero value it uses all that a request holds, and asks no server.
type Settings struct {
	Sources  []Source      // in the order of their use; nil for [DefaultSources]
	Deadline time.Duration // for all lookups of a call; 0 for [DefaultDeadline]

	ReferenceHosts []Host     // from which a location may be fetched
	LoST           []*url.URL // the servers, in the order to ask them
	// LoSTRedirects has the URL of each further server, by the name in lower case that a redirect gives it.
	LoSTRedirects map[string]*url.URL

	// RespectGeolocationRouting leaves the caller's own location alone unless the request allows its use (RFC 6442 4.2).
	RespectGeolocationRouting bool
	// Offline asks no server, whatever a request calls for.
	Offline bool
	// Transport, if set, carries the requests to all servers in place of the network.
	Transport http.RoundTripper
}

// Source is a way in which a request tells where its caller is.
type Source string

// The sources, by their names in the configuration.
const (
	Position    Source = "position"     // a shape in the body
	Reference   Source = "reference"    // an HTTP URI in Geolocation
	Civic       Source = "civic"        // an address in the body
	Cell        Source = "cell"         // in P-Access-Network-Info or Cellular-Network-Info
	AccessPoint Source = "access_point" // in P-Access-Network-Info
	Line        Source = "line"         // likewise
)

// DefaultSources returns all sources in their usual order.
func DefaultSources() []Source { return []Source{Position, Reference, Civic, Cell, AccessPoint, Line} }

// Host is a server that may be asked.
type Host struct {
	Name string // or IP address, in lower case
	Port uint16 // 0 for any
}

// ParseHost reads a name or an IP address, perhaps with a port.
func ParseHost(text string) (Host, error) {
	if addr, isIP := sip.ParseIP(text); isIP {
		return Host{Name: addr.String()}, nil
	}
	uri, err := sip.ParseURI("sip:" + text)
	if err != nil || strings.ContainsAny(text, "@;?") {
		return Host{}, fmt.Errorf("%q is no host; write a name or an address, perhaps with a port, such as 127.0.0.1:8085", text)
	}
	return Host{canonicalName(uri.Host), uri.Port}, nil
}

// ParseURL reads an http: or https: URL.
func ParseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || hostOf(u).Port == 0 {
		return nil, fmt.Errorf("%q is no HTTP URL; write it like http://127.0.0.1:8085/lost", text)
	}
	return u, nil
}

// hostOf returns the server that a URL names. Its port is 0 if that is out of range.
func hostOf(u *url.URL) Host {
	host := Host{canonicalName(u.Hostname()), 80}
	switch port, err := strconv.ParseUint(u.Port(), 10, 16); {
	case err == nil:
		host.Port = uint16(port)
	case u.Port() != "":
		host.Port = 0
	case u.Scheme == "https":
		host.Port = 443
	}
	return host
}

// canonicalName lowers ASCII only, so that no other letter can pass for one of an allowed name.
func canonicalName(name string) string {
	if addr, isIP := sip.ParseIP(name); isIP {
		return addr.String()
	}
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, strings.TrimSuffix(name, "."))
}
