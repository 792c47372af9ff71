package test

import (
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// rebooted returns a phone with the same address, ports and SPIs, which knows nothing of the standing set.
func (p *ipsecPhone) rebooted(user string, forEmergency bool) *ipsecPhone {
	next := *p
	next.subscriber, next.private = newSubscriber(p.Sockets, user, ownDomain, forEmergency), user+"@"+ownDomain
	return &next
}

func (s *ipsecServer) awaitOnly(p *ipsecPhone) {
	s.t.Helper()
	eventually(s.t, "the phone's set alone", func() bool {
		sets := s.kernel.installed()
		return len(sets) == 1 && sets[0].Local.Parameters == p.pcscf
	})
}

func TestAPhoneThatHasRebootedRegistersWithTheSamePortsOrSPIs(t *testing.T) {
	t.Parallel()
	for name, reboot := range map[string]func(*ipsecPhone) *ipsecPhone{
		"both":                  func(p *ipsecPhone) *ipsecPhone { return p.rebooted("1", false) },
		"both, in an emergency": func(p *ipsecPhone) *ipsecPhone { return p.rebooted("1", true) },
		"the ports": func(p *ipsecPhone) *ipsecPhone {
			next := p.rebooted("1", false)
			next.own.SPIC, next.own.SPIS = 1000, 1001
			return next
		},
		"the SPIs": func(p *ipsecPhone) *ipsecPhone {
			next := p.withNewClientPort()
			next.own.SPIC, next.own.SPIS = p.own.SPIS, p.own.SPIC
			return next
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serveIPsec(t, &fakeKernel{}, "", "")
			old := s.newPhone("1", false).enrol()
			old.call("tel:112", s.ecscf) // which is never ended
			next := reboot(old).getChallenged().enrol()
			s.awaitOnly(next)
			invite, _, psap := next.call("tel:112", s.ecscf)
			invite.Want(t, ims.PAssertedIdentity, next.sipID, next.telID)
			next.hearFrom(psap, sip.MethodBye)
		})
	}
}

func TestAnUnfinishedRegistrationGivesItsPortsToTheSamePhonesEmergencyOne(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	s.awaitOnly(s.newPhone("1", false).getChallenged().rebooted("1", true).enrol())
}

func TestASetComesBackIfWhoeverOffersItsPortsFailsToAuthenticate(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, lingerKey, "")
	p := s.newPhone("1", true).enrol()
	_, own, psap := p.call("tel:112", s.ecscf)
	other := p.rebooted("1", true).getChallenged()
	other.send(own.NewRequest(sip.MethodBye))
	s.ecscf.ExpectNothing(quiet)
	other.send(other.answer())
	s.home.Respond(s.nextRegister(), sip.StatusForbidden)
	other.Expect("403 REGISTER")

	s.awaitOnly(p)
	if sequence, _ := s.kernel.sequenceOf(p.pcscf); sequence == 0 {
		t.Error("the set has come back with sequence numbers that the phone has seen")
	}
	p.hearFrom(psap, sip.MethodBye)
	invite, _, _ := p.call("tel:112", s.ecscf)
	invite.Want(t, ims.PAssertedIdentity, p.sipID, p.telID)
}

func TestThePortsOfASilentPhoneGoToTheNextAtItsAddressAndItsCallsDoNot(t *testing.T) {
	t.Parallel()
	const silence = 2 * time.Second
	s := serveIPsec(t, &fakeKernel{}, ", temporary_lifetime: "+silence.String(), "")
	gone := s.newPhone("1", true).enrol()
	time.Sleep(silence)
	s.awaitOnly(gone.rebooted("2", true).enrol())
	s.scscf.Send(s.core, s.scscf.Request(sip.MethodMessage, gone.URI(""), "Route: "+gone.path))
	s.scscf.Expect("480")
}

func TestAPhoneThatIsRefusedItsPortsStillCallsWithoutRegistration(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true).enrol().rebooted("2", true)
	p.plain.Send(s.access, p.firstRegister())
	p.plain.Expect("403")
	siptest.Connect(p.Peer, s.access, p.invite("tel:112"), s.ecscf.Peer).Invite.Want(t, ims.PAssertedIdentity)
}
