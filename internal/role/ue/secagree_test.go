package ue

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// recordingKernel notes the sets that a phone installs, and protects nothing.
type recordingKernel struct {
	ipsec.Kernel // nil: a phone neither adopts nor watches

	mu        sync.Mutex
	lifetimes map[ipsec.Set]time.Duration
	claimed   bool
}

// Probe refuses 3DES, as a kernel without that module does.
func (*recordingKernel) Probe(_ netip.Addr, suite ipsec.Suite) error {
	if suite.Cipher == ipsec.TripleDES {
		return ipsec.ErrUnsupported
	}
	return nil
}

func (*recordingKernel) Sweep(ipsec.Ports, []ipsec.Set) error { return nil }

func (k *recordingKernel) Claim(ipsec.Ports) error { return k.change(func() { k.claimed = true }) }

func (k *recordingKernel) Release(ipsec.Ports) error { return k.change(func() { k.claimed = false }) }

func (k *recordingKernel) Install(set ipsec.Set, lifetime time.Duration) error {
	return k.change(func() { k.lifetimes[set] = lifetime })
}

func (k *recordingKernel) Extend(set ipsec.Set, lifetime time.Duration) error {
	return k.Install(set, lifetime)
}

func (k *recordingKernel) Remove(set ipsec.Set) error {
	return k.change(func() { delete(k.lifetimes, set) })
}

func (k *recordingKernel) change(edit func()) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	edit()
	return nil
}

func (k *recordingKernel) sets() map[ipsec.Set]time.Duration {
	k.mu.Lock()
	defer k.mu.Unlock()
	return maps.Clone(k.lifetimes)
}

func aesSuite() ipsec.Suite { return ipsec.Suite{Algorithm: ipsec.HMACSHA1, Cipher: ipsec.AESCBC} }

func newIPsecFixture(t *testing.T) (*fixture, *recordingKernel) {
	kernel := &recordingKernel{lifetimes: map[ipsec.Set]time.Duration{}}
	suites := []ipsec.Suite{{Algorithm: ipsec.HMACSHA1, Cipher: ipsec.TripleDES}, aesSuite()}
	return newFixture(t, Settings{Account: bobWithUSIM(0), IPsec: &IPsec{Kernel: kernel, Suites: suites}}), kernel
}

// 5.1.1.2.2, 5.1.1.5.1, 5.1.2A.1.1 and TS 33.203 7.1.
func TestSecurityAgreementMovesThePhoneToItsProtectedPorts(t *testing.T) {
	f, kernel := newIPsecFixture(t)
	protected := &fixture{siptest.Listen(t, "127.0.0.1"), t, f.phone}
	wait := f.startRegister(Emergency)

	first := f.Expect("REGISTER")
	first.Want(t, sip.Require, "sec-agree")
	first.Want(t, sip.ProxyRequire, "sec-agree")
	first.Want(t, ims.SecurityVerify)
	offer := ipsec.ParseList(first.Header.List(ims.SecurityClient))
	if len(offer) != 1 || offer[0].Suite != aesSuite() {
		t.Fatalf("it offers %v, want only the suite that the kernel has", offer)
	}
	server := fmt.Sprintf("ipsec-3gpp;alg=hmac-sha-1-96;ealg=aes-cbc;spi-c=1111;spi-s=2222;port-c=5064;port-s=%d", protected.Addr.Port())
	challengeByAKA(first, testAUTN, "Security-Server: "+server)

	second := protected.Expect("REGISTER")
	second.Want(t, ims.SecurityClient, first.Header.List(ims.SecurityClient)...)
	second.Want(t, ims.SecurityVerify, server)
	contact, _ := sip.ParseURI(second.ContactURI())
	wantEqual(t, "the source port", second.From.Port(), offer[0].PortC)
	wantEqual(t, "the port in Contact", contact.Port, offer[0].PortS)
	second.Reply(accepted(second))
	f.must(wait())

	sets := kernel.sets()
	wantEqual(t, "the number of sets", len(sets), 1)
	for set, lifetime := range sets {
		wantEqual(t, "the keys match", set.Keys == ipsec.Keys{CK: ipsec.Key(unhex(testCK)), IK: ipsec.Key(unhex(testIK))}, true)
		wantEqual(t, "the P-CSCF's SPIs", [2]uint32{set.Remote.SPIC, set.Remote.SPIS}, [2]uint32{1111, 2222})
		wantEqual(t, "the lifetime", lifetime, (1800+30)*time.Second)
	}

	invite := protected.call(sos())
	invite.Want(t, ims.SecurityVerify, server)
	invite.Want(t, sip.Route, "<"+protected.URI("")+";lr>")

	f.Send(first.From, f.Request(sip.MethodOptions, first.ContactURI()))
	f.Expect("403")

	f.phone.Close()
	if len(kernel.sets()) > 0 || kernel.claimed {
		t.Error("something is left in the kernel")
	}
}

// 5.1.1.5.1 and RFC 3329 2.3.1.
func TestAPhoneThatOfferedIPsecDoesNotRegisterWithoutIt(t *testing.T) {
	for want, respond := range map[error]func(*siptest.Packet){
		errUnprotected: func(register *siptest.Packet) { register.Reply(accepted(register)) },
		errNoAgreement: func(register *siptest.Packet) {
			challengeByAKA(register, testAUTN, "Security-Server: ipsec-3gpp;alg=hmac-md5-96;spi-c=1111;spi-s=2222;port-c=5064;port-s=5066")
		},
	} {
		f, kernel := newIPsecFixture(t)
		wait := f.startRegister(Normal)
		respond(f.Expect("REGISTER"))
		if err := wait(); !errors.Is(err, want) || f.phone.Registration(Normal) != nil || len(kernel.sets()) > 0 {
			t.Errorf("got %v with the sets %v, want %v", err, kernel.sets(), want)
		}
	}
}
