package ue

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// saSet is the security associations of one authentication.
type saSet struct {
	ipsec.Set
	securityServer []string // Security-Server, as it came
}

// securityAssociations is one connection's sets of security associations (TS 33.203 7.4.1a), and the sockets that they
// protect.
type securityAssociations struct {
	*transport.Layer
	upper  transport.Handler
	phone  *Phone
	kernel ipsec.Kernel
	ports  ipsec.Ports

	// Only the registerClient uses these.
	suites  []ipsec.Suite // those that the kernel has; nil until the ports are claimed
	offered ipsec.Parameters

	mu                     sync.Mutex
	temporary, established *saSet
	old                    *saSet // the P-CSCF may use it until it has seen the phone use the established one
}

// claim finds out which suites the kernel has, and closes the protected ports to all that is unprotected.
func (x *securityAssociations) claim() error {
	if x.suites != nil {
		return nil
	}
	var suites []ipsec.Suite
	var lack error
	for _, suite := range x.phone.settings.IPsec.Suites {
		err := x.kernel.Probe(x.ports.Server.Addr(), suite)
		lack = cmp.Or(lack, err)
		if err == nil {
			suites = append(suites, suite)
		}
	}
	if suites == nil {
		return cmp.Or(lack, ipsec.ErrUnsupported)
	} else if lack != nil {
		x.phone.explain("TS 33.203 7.2", "offers only %v: %v", suites, lack)
	}
	if err := cmp.Or(x.kernel.Sweep(x.ports, nil), x.kernel.Claim(x.ports)); err != nil {
		return err
	}
	x.suites = suites
	return nil
}

// newOffer keeps the server port, and changes the client port and the SPIs (TS 33.203 7.4).
func (x *securityAssociations) newOffer() ipsec.List {
	x.mu.Lock()
	defer x.mu.Unlock()
	const lowest = 256 // RFC 4303 2.1
	spi := lowest + rand.Uint32N(1<<31-lowest-1)
	x.offered = ipsec.Parameters{SPIC: spi, SPIS: spi + 1, PortC: x.nextClientPort(), PortS: x.ports.Server.Port()}
	return ipsec.Offer(x.suites, x.offered)
}

func (x *securityAssociations) nextClientPort() uint16 {
	for i := slices.Index(x.ports.Clients, x.offered.PortC) + 1; ; i++ {
		port := x.ports.Clients[i%len(x.ports.Clients)]
		if !slices.ContainsFunc([]*saSet{x.established, x.old}, func(s *saSet) bool { return s != nil && s.Local.PortC == port }) {
			return port
		}
	}
}

// setUp installs a temporary set, from the last offer and a challenge's Security-Server.
func (x *securityAssociations) setUp(securityServer []string, keys ipsec.Keys) (*saSet, error) {
	chosen, ok := ipsec.ParseList(securityServer).ChooseAsClient(x.suites)
	if !ok {
		return nil, errNoAgreement
	}
	set := &saSet{securityServer: securityServer, Set: ipsec.Set{
		Local:  ipsec.End{Addr: x.ports.Server.Addr(), Parameters: x.offered},
		Remote: ipsec.End{Addr: x.phone.settings.PCSCF.Addr(), Parameters: chosen.Parameters},
		Suite:  chosen.Suite, Keys: keys,
	}}
	x.mu.Lock()
	defer x.mu.Unlock()
	// The P-CSCF has answered by the established set, so it is done with the old one and may use its port again.
	if err := cmp.Or(x.remove(&x.temporary, &x.old), x.kernel.Install(set.Set, temporaryLifetime)); err != nil {
		return nil, fmt.Errorf("setting up IPsec: %w", err)
	}
	x.temporary = set
	return set, nil
}

// establish gives a lifetime to the set by which a REGISTER has succeeded, and makes it the one for all requests.
func (x *securityAssociations) establish(lifetime time.Duration) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.temporary != nil {
		x.old, x.established, x.temporary = x.established, x.temporary, nil
	}
	if x.established == nil {
		return errUnprotected
	}
	return x.kernel.Extend(x.established.Set, lifetime)
}

// setFor returns the set that protects messages of a method, or nil. x may be nil.
func (x *securityAssociations) setFor(method sip.Method) *saSet {
	if x == nil {
		return nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if method == sip.MethodRegister {
		return cmp.Or(x.temporary, x.established)
	}
	return cmp.Or(x.established, x.temporary) // a request for the phone may overtake the first 200
}

func (x *securityAssociations) removeTemporary() error {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.remove(&x.temporary)
}

func (x *securityAssociations) removeAll() error {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.remove(&x.temporary, &x.established, &x.old)
}

// remove removes the given sets. It first resets each set's connections, while the set can still protect the reset.
func (x *securityAssociations) remove(places ...**saSet) (err error) {
	for _, place := range places {
		if set := *place; set != nil {
			x.reset(set.Local.Client(), set.Remote.Server())
			x.reset(set.Local.Server(), set.Remote.Client())
			err, *place = errors.Join(err, x.kernel.Remove(set.Set)), nil
		}
	}
	return err
}

func (x *securityAssociations) reset(local, remote netip.AddrPort) {
	x.Reset(transport.Flow{Side: transport.Core, Transport: sip.TCP, Local: local, Remote: remote})
}

// Close empties the kernel, and only then frees the ports for whoever comes next.
func (x *securityAssociations) Close() {
	if x.suites != nil {
		x.phone.explainCleanupFailure(errors.Join(x.removeAll(), x.kernel.Release(x.ports)))
	}
	x.Layer.Close()
}
