package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"mayday/internal/base/guard"
	"mayday/internal/sip"
)

// Bounds on the work that one zone can cause. The most preferred records are the ones kept.
const (
	maxOffers    = 4
	maxServers   = 16
	maxAddresses = 16 // of one family, for one name
)

// errNoSRV marks the failures after which the domain's own addresses are tried.
var errNoSRV = errors.New("no SRV record")

// lookup is one run of the procedures in RFC 3263 section 4.
type lookup struct {
	session *session
	hosts   hosts
	// step is the longest wait for NAPTR, and again for SRV. Some DNS servers drop these queries,
	// and there must be time left to ask for the addresses.
	step time.Duration
}

// offer is a transport that a domain may support, with the name of its SRV records.
type offer struct {
	transport sip.Transport
	srvName   string
}

// search locates hop under the first of its fully qualified names that exists.
func (l lookup) search(ctx context.Context, hop sip.Hop, names []string) (service, error) {
	found, errs := firstFound(ctx, names, func(ctx context.Context, name string) (service, error) {
		return l.locate(ctx, hop, name)
	})
	if errs != nil {
		return service{}, combineErrors(errs...)
	}
	return found, nil
}

// locate applies RFC 3263 4.1 and 4.2 to a hop whose TARGET is the domain name.
func (l lookup) locate(ctx context.Context, hop sip.Hop, name string) (service, error) {
	if hop.Port != 0 {
		addrs, err := l.addresses(ctx, name)
		return direct(hop, addrs), err
	}
	offers := l.offers(ctx, hop.Transport, name)
	found, errs := firstFound(ctx, offers, l.srv)
	if errs == nil {
		return found, nil
	}
	if slices.ContainsFunc(errs, func(err error) bool { return !errors.Is(err, errNoSRV) }) {
		return service{}, combineErrors(errs...)
	}
	addrs, err := l.addresses(ctx, name)
	if err != nil {
		return service{}, combineErrors(append(errs, err)...)
	}
	hop.Transport = offers[0].transport
	return direct(hop, addrs), nil
}

// offers returns the transports to try, the most preferred first (RFC 3263 4.1).
// The first that leads to a server is the only one used, so that a silent server is not tried once a transport.
// TLS stands for a SIPS URI, which names no transport and so begins with NAPTR too.
func (l lookup) offers(ctx context.Context, named sip.Transport, name string) []offer {
	udp, tcp := offer{sip.UDP, "_sip._udp." + name}, offer{sip.TCP, "_sip._tcp." + name}
	switch named {
	case sip.UDP:
		return []offer{udp}
	case sip.TCP:
		return []offer{tcp}
	}
	secure := named == sip.TLS
	if offers := l.naptr(ctx, name, secure); offers != nil {
		return offers
	}
	if secure {
		return []offer{{sip.TLS, "_sips._tcp." + name}}
	}
	return []offer{udp, tcp}
}

// naptr returns the usable offers in a domain's NAPTR records. A query that fails gives none.
func (l lookup) naptr(ctx context.Context, name string, secure bool) []offer {
	ctx, cancel := context.WithTimeoutCause(ctx, l.step, errTimeout)
	defer cancel()
	records, _ := ask[*dns.NAPTR](ctx, l.session, name, dns.TypeNAPTR)
	slices.SortStableFunc(records, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
	})
	var offers []offer
	for _, record := range records {
		transport := naptrTransport(record.Service)
		usable := transport != 0 && (transport == sip.TLS) == secure
		if usable && strings.EqualFold(record.Flags, "s") && record.Replacement != "." {
			offers = append(offers, offer{transport, record.Replacement})
		}
	}
	return atMost(maxOffers, offers)
}

func naptrTransport(service string) sip.Transport {
	switch strings.ToUpper(service) {
	case "SIP+D2U":
		return sip.UDP
	case "SIP+D2T":
		return sip.TCP
	case "SIPS+D2T":
		return sip.TLS
	}
	return 0
}

// srv returns the servers behind an offer, leaving out those that have no address (RFC 3263 4.2).
func (l lookup) srv(ctx context.Context, o offer) (service, error) {
	stepCtx, cancel := context.WithTimeoutCause(ctx, l.step, errTimeout)
	defer cancel()
	records, err := ask[*dns.SRV](stepCtx, l.session, o.srvName, dns.TypeSRV)
	if err != nil {
		return service{}, fmt.Errorf("%w: %w", errNoSRV, err)
	}
	// A target of "." says that the service is decidedly not available (RFC 2782).
	records = slices.DeleteFunc(records, func(r *dns.SRV) bool { return r.Target == "." || r.Port == 0 })
	slices.SortStableFunc(records, func(a, b *dns.SRV) int { return cmp.Compare(a.Priority, b.Priority) })
	records = atMost(maxServers, records)

	servers, errs := make([]server, len(records)), make([]error, len(records))
	var queries sync.WaitGroup
	for i, record := range records {
		servers[i] = server{priority: record.Priority, weight: record.Weight, port: record.Port}
		queries.Go(func() {
			servers[i].addrs, errs[i] = guard.Call(func() ([]netip.Addr, error) { return l.addresses(ctx, record.Target) })
		})
	}
	queries.Wait()
	servers = slices.DeleteFunc(servers, func(s server) bool { return len(s.addrs) == 0 })
	if len(servers) == 0 {
		return service{}, combineErrors(errs...)
	}
	return service{o.transport, servers}, nil
}

// addresses returns a name's IPv4 addresses, then its IPv6 addresses.
func (l lookup) addresses(ctx context.Context, name string) ([]netip.Addr, error) {
	if addrs, ok := l.hosts.answer(name); ok {
		if addrs == nil {
			return nil, ErrNotFound
		}
		return addrs, nil
	}
	ctx6, giveUp6 := context.WithCancelCause(ctx)
	defer giveUp6(nil)
	var (
		query6 sync.WaitGroup
		aaaa   []*dns.AAAA
		err6   error
	)
	query6.Go(func() {
		aaaa, err6 = guard.Call(func() ([]*dns.AAAA, error) { return ask[*dns.AAAA](ctx6, l.session, name, dns.TypeAAAA) })
	})
	a, err4 := ask[*dns.A](ctx, l.session, name, dns.TypeA)
	if err4 == nil {
		// Some servers drop AAAA queries (RFC 4074 4.1).
		defer time.AfterFunc(l.session.client.retryAfter, func() { giveUp6(errTimeout) }).Stop()
	}
	query6.Wait()

	var addrs []netip.Addr
	for _, record := range atMost(maxAddresses, a) {
		addrs = appendAddr(addrs, record.A)
	}
	for _, record := range atMost(maxAddresses, aaaa) {
		addrs = appendAddr(addrs, record.AAAA)
	}
	if addrs == nil {
		return nil, combineErrors(err4, err6)
	}
	return addrs, nil
}

// appendAddr leaves out 0.0.0.0 and ::, which blocking resolvers give and which would reach this host.
func appendAddr(addrs []netip.Addr, ip []byte) []netip.Addr {
	if addr, ok := netip.AddrFromSlice(ip); ok && !addr.Unmap().IsUnspecified() {
		return append(addrs, addr.Unmap())
	}
	return addrs
}

// firstFound tries all choices at once, so that a slow one costs the others no time. It returns the service of the
// earliest choice that has one, or else the error of each.
func firstFound[C string | offer](ctx context.Context, choices []C, try func(context.Context, C) (service, error)) (service, []error) {
	var tries sync.WaitGroup
	defer tries.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	results := make([]chan outcome, len(choices))
	for i, choice := range choices {
		results[i] = make(chan outcome, 1)
		tries.Go(func() {
			found, err := guard.Call(func() (service, error) { return try(ctx, choice) })
			results[i] <- outcome{found: found, err: err}
		})
	}
	var errs []error
	for _, result := range results {
		r := <-result
		if r.err == nil {
			return r.found, nil
		}
		errs = append(errs, r.err)
	}
	return service{}, errs
}

// combineErrors combines the errors of queries that found nothing. A name counts as missing only if DNS answered them
// all.
func combineErrors(errs ...error) error {
	for _, err := range errs {
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return ErrNotFound
}

func atMost[T any](n int, items []T) []T { return items[:min(n, len(items))] }
