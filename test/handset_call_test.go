package test

import (
	"strings"
	"syscall"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// RFC 3262 section 4.
func TestTheHandsetAcknowledgesEachReliableProvisionalResponseOnceAndInOrder(t *testing.T) {
	t.Parallel()
	s := dial(t, "112")
	invite := s.Expect("INVITE")
	if !invite.Header.Contains(sip.Supported, "100rel") {
		t.Errorf("Supported is %q", invite.Header.Get(sip.Supported))
	}
	s.Respond(invite, sip.StatusRinging)
	early := s.reply(invite, sip.StatusSessionProgress, "Require: 100rel", "RSeq: 700")
	prack := s.Expect("PRACK")
	prack.Want(t, "RAck", "700 1 INVITE")
	prack.Want(t, sip.To, early.Header.Get(sip.To))
	s.Respond(prack, sip.StatusOK)
	for _, rseq := range []string{"700", "702", "701"} {
		s.reply(invite, sip.StatusRinging, "Require: 100rel", "RSeq: "+rseq)
	}
	prack = s.Expect("PRACK")
	prack.Want(t, "RAck", "701 1 INVITE")
	s.Respond(prack, sip.StatusOK)
	s.Route(sip.CalleeDialog(invite.Message, early).NewRequest(sip.MethodUpdate))
	s.Expect("200 UPDATE")

	s.reply(invite, sip.StatusOK, "Record-Route: <sip:far.example;lr>, <sip:near.example;lr>")
	s.Expect("ACK").Want(t, sip.CSeq, "1 ACK")
	bye := s.Expect("BYE")
	bye.Want(t, sip.CSeq, "4 BYE")
	bye.Want(t, sip.Route, "<sip:near.example;lr>", "<sip:far.example;lr>")
	s.Respond(bye, sip.StatusOK)
	s.ends(0)
}

func TestTheHandsetCancelsACallThatRingsTooLong(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --timeout 300ms")
	invite := s.Expect("INVITE")
	s.Respond(invite, sip.StatusRinging)
	s.Respond(s.Expect("CANCEL"), sip.StatusOK)
	s.Respond(invite, sip.StatusRequestTerminated)
	s.Expect("ACK")
	s.ends(4, "not answered in time")
}

func TestOnCtrlCTheHandsetCancelsHangsUpOnALateAnswerAndDeregisters(t *testing.T) {
	t.Parallel()
	s := dial(t, "112"+asAlice)
	s.registers()
	invite := s.Expect("INVITE")
	s.Respond(invite, sip.StatusRinging)
	if err := s.command.Process.Signal(syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	s.Respond(s.Expect("CANCEL"), sip.StatusOK)
	s.Respond(invite, sip.StatusOK)
	s.Expect("ACK")
	s.Respond(s.Expect("BYE"), sip.StatusOK)
	s.deregisters()
	s.ends(130)
}

// RFC 3261 13.2.2.4.
func TestTheHandsetAcknowledgesEvery2xxAndHangsUpOnASecondCallee(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --hold 1m")
	invite := s.Expect("INVITE")
	first := s.Respond(invite, sip.StatusOK)
	s.Expect("ACK")
	invite.Reply(first)
	s.Expect("ACK").Want(t, sip.To, first.Header.Get(sip.To))
	s.reply(invite, sip.StatusOK, "To: <"+sos+">;tag=second")
	s.Expect("ACK").Want(t, sip.To, "<"+sos+">;tag=second")
	bye := s.Expect("BYE")
	bye.Want(t, sip.To, "<"+sos+">;tag=second")
	s.Respond(bye, sip.StatusOK)
	s.Route(sip.CalleeDialog(invite.Message, first).NewRequest(sip.MethodBye))
	s.Expect("200 BYE")
	s.ends(0)
}

func TestTheHandsetAnswersACallBack(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency --await-callback 10s"+asAlice)
	contact := s.registers().ContactURI()
	s.connects()
	callback := s.Request(sip.MethodInvite, contact, "P-Asserted-Identity: <tel:112>", "Priority: psap-callback")
	s.Route(callback)
	s.Expect("180")
	answer := s.Expect("200 INVITE")
	answer.Want(t, sip.ContentType, "application/sdp")
	s.Route(sip.CallerDialog(callback, answer.Message).NewAck(answer.Message))
	s.Respond(s.Expect("BYE"), sip.StatusOK)
	s.ends(0, "a call from tel:112", "and so was a call back")
}

func TestTheHandsetReportsAnUnreachablePCSCF(t *testing.T) {
	t.Parallel()
	for _, args := range []string{"112 --transport udp", "112 --transport tcp", "112" + asAlice} {
		dialAt(t, closedPeer(t), args).ends(5, "unreachable")
	}
}

func TestTheHandsetPrintsNothingFromTheNetworkThatSteersATerminal(t *testing.T) {
	t.Parallel()
	const evil = "Go\x1b[2J\u009b\u202eaway"
	for _, form := range []string{"", "--verbose", "--json"} {
		s := dial(t, "112 "+form)
		invite := s.Expect("INVITE")
		res := siptest.With(s.Response(invite, sip.StatusAlternativeService), `Warning: 399 a "`+evil+`"`)
		res.Reason = evil
		res.SetBody("application/3gpp-ims+xml", strings.Replace(registerForEmergency(), "Go round", "\u009b\u202e", 1))
		invite.Reply(res)
		s.Expect("ACK")
		s.ends(3, "away")
		if out := s.command.output.String(); strings.ContainsAny(out, "\x1b\u009b\u202e\r") {
			t.Errorf("got %q", out)
		}
	}
}
