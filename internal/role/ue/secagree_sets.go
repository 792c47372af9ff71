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
func (s *securityAssociations) claim() error {
	if s.suites != nil {
		return nil
	}
	var suites []ipsec.Suite
	var lack error
	for _, suite := range s.phone.settings.IPsec.Suites {
		err := s.kernel.Probe(s.ports.Server.Addr(), suite)
		lack = cmp.Or(lack, err)
		if err == nil {
			suites = append(suites, suite)
		}
	}
	if suites == nil {
		return cmp.Or(lack, ipsec.ErrUnsupported)
	} else if lack != nil {
		s.phone.explain("TS 33.203 7.2", "offers only %v: %v", suites, lack)
	}
	if err := cmp.Or(s.kernel.Sweep(s.ports, nil), s.kernel.Claim(s.ports)); err != nil {
		return err
	}
	s.suites = suites
	return nil
}

// newOffer keeps the server port, and changes the client port and the SPIs (TS 33.203 7.4).
func (s *securityAssociations) newOffer() ipsec.List {
	s.mu.Lock()
	defer s.mu.Unlock()
	const lowest = 256 // RFC 4303 2.1
	spi := lowest + rand.Uint32N(1<<31-lowest-1)
	s.offered = ipsec.Parameters{SPIC: spi, SPIS: spi + 1, PortC: s.nextClientPort(), PortS: s.ports.Server.Port()}
	return ipsec.Offer(s.suites, s.offered)
}

func (s *securityAssociations) nextClientPort() uint16 {
	for i := slices.Index(s.ports.Clients, s.offered.PortC) + 1; ; i++ {
		port := s.ports.Clients[i%len(s.ports.Clients)]
		if !slices.ContainsFunc([]*saSet{s.established, s.old}, func(set *saSet) bool { return set != nil && set.Local.PortC == port }) {
			return port
		}
	}
}

// setUp installs a temporary set, from the last offer and a challenge's Security-Server.
func (s *securityAssociations) setUp(securityServer []string, keys ipsec.Keys) (*saSet, error) {
	chosen, ok := ipsec.ParseList(securityServer).ChooseAsClient(s.suites)
	if !ok {
		return nil, errNoAgreement
	}
	set := &saSet{securityServer: securityServer, Set: ipsec.Set{
		Local:  ipsec.End{Addr: s.ports.Server.Addr(), Parameters: s.offered},
		Remote: ipsec.End{Addr: s.phone.settings.PCSCF.Addr(), Parameters: chosen.Parameters},
		Suite:  chosen.Suite, Keys: keys,
	}}
	s.mu.Lock()
	defer s.mu.Unlock()
	// The P-CSCF has answered by the established set, so it is done with the old one and may use its port again.
	if err := cmp.Or(s.remove(&s.temporary, &s.old), s.kernel.Install(set.Set, temporaryLifetime)); err != nil {
		return nil, fmt.Errorf("setting up IPsec: %w", err)
	}
	s.temporary = set
	return set, nil
}

// establish gives a lifetime to the set by which a REGISTER has succeeded, and makes it the one for all requests.
func (s *securityAssociations) establish(lifetime time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.temporary != nil {
		s.old, s.established, s.temporary = s.established, s.temporary, nil
	}
	if s.established == nil {
		return errUnprotected
	}
	return s.kernel.Extend(s.established.Set, lifetime)
}

// setFor returns the set that protects messages of a method, or nil. s may be nil.
func (s *securityAssociations) setFor(method sip.Method) *saSet {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if method == sip.MethodRegister {
		return cmp.Or(s.temporary, s.established)
	}
	return cmp.Or(s.established, s.temporary) // a request for the phone may overtake the first 200
}

func (s *securityAssociations) removeTemporary() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remove(&s.temporary)
}

func (s *securityAssociations) removeAll() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remove(&s.temporary, &s.established, &s.old)
}

// remove removes the given sets. It first resets each set's connections, while the set can still protect the reset.
func (s *securityAssociations) remove(places ...**saSet) (err error) {
	for _, place := range places {
		if set := *place; set != nil {
			s.reset(set.Local.Client(), set.Remote.Server())
			s.reset(set.Local.Server(), set.Remote.Client())
			err, *place = errors.Join(err, s.kernel.Remove(set.Set)), nil
		}
	}
	return err
}

func (s *securityAssociations) reset(local, remote netip.AddrPort) {
	s.Reset(transport.Flow{Side: transport.Core, Transport: sip.TCP, Local: local, Remote: remote})
}

// Close empties the kernel, and only then frees the ports for whoever comes next.
func (s *securityAssociations) Close() {
	if s.suites != nil {
		s.phone.explainCleanupFailure(errors.Join(s.removeAll(), s.kernel.Release(s.ports)))
	}
	s.Layer.Close()
}
