package rx

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

// session is an Rx session.
type session struct {
	backend *backend
	id      string
	request pcc.Request
	notify  func(pcc.Notice)

	via         *link         // nil unless a PCRF has accepted the session
	pcrf        diameter.Node // which one
	unconfirmed []*link       // these took an initial AAR and gave no clear answer
}

// Authorise sends an AAR (TS 29.214 4.4.1, 4.4.2).
func (s *session) Authorise(ctx context.Context, media pcc.Media) (pcc.Report, error) {
	initial := s.via == nil
	answer, via, err := s.send(ctx, s.routes(ctx), diam.AA, s.pcrf, aar(s.request, media, initial), func(l *link) {
		if initial && !slices.Contains(s.unconfirmed, l) {
			s.unconfirmed = append(s.unconfirmed, l)
		}
	})
	if err != nil {
		return pcc.Report{}, err
	}
	switch code := answer.Result(); {
	case code == diam.UnknownSessionID && !initial: // the PCRF has restarted
		s.via, s.pcrf = nil, diameter.Node{}
		return s.Authorise(ctx, media)
	case !diameter.IsSuccess(code):
		return pcc.Report{}, pcc.Refusal{Code: int(code), Final: code == diameter.IPCANSessionNotAvailable}
	}
	s.via, s.unconfirmed = via, slices.DeleteFunc(s.unconfirmed, func(l *link) bool { return l == via })
	if origin := answer.Origin(); IsName(origin.Host) && IsName(origin.Realm) {
		s.pcrf = origin
	}
	return readAAA(answer.AVPs, s.backend.settings.NCIInLowBits), nil
}

// Terminate sends an STR (TS 29.214 4.4.4) wherever the session may be. One that was refused gets none: older
// releases of Open5GS fail an assertion at an STR for a session that they do not have.
func (s *session) Terminate(ctx context.Context) error {
	const logout = 1
	var failure error
	terminated := func(links []*link, pcrf diameter.Node) bool {
		_, _, err := s.send(ctx, links, diam.SessionTermination, pcrf, diameter.AVPs{diameter.TerminationCause.Uint(logout)}, func(*link) {})
		failure = cmp.Or(failure, err)
		return err == nil
	}
	if s.via != nil && terminated(s.routes(ctx), s.pcrf) {
		s.via = nil
	}
	s.unconfirmed = slices.DeleteFunc(s.unconfirmed, func(l *link) bool { return terminated([]*link{l}, diameter.Node{}) })
	return failure
}

// Handle implements pcc.AppSession.
func (s *session) Handle() pcc.Handle {
	if s.via == nil {
		return pcc.Handle{}
	}
	return pcc.Handle{ID: s.id, Peer: s.via.peer.String(), Host: s.pcrf.Host, Realm: s.pcrf.Realm}
}

// Release makes the PCRF's requests for the session fail.
func (s *session) Release() {
	s.backend.mu.Lock()
	defer s.backend.mu.Unlock()
	if s.backend.sessions.Get(s.id) == s { // it may have been resumed meanwhile
		s.backend.sessions.Delete(s.id)
	}
}

// routes returns the links to try. An open session prefers its own, but another relay may reach its PCRF too.
func (s *session) routes(ctx context.Context) []*link {
	links := s.backend.usable(ctx)
	if i := slices.Index(links, s.via); i > 0 {
		links[0], links[i] = links[i], links[0]
	}
	return links
}

// send tries the links in turn until a PCRF gives a result (RFC 6733 5.5.4). It calls unclear for each link that failed
// but may have delivered the request.
func (s *session) send(ctx context.Context, links []*link, command uint32, to diameter.Node, avps diameter.AVPs, unclear func(*link)) (*diameter.Message, *link, error) {
	b := s.backend
	endToEnd, failure := b.endToEnd.Add(1), pcc.ErrDown
	var retransmitted uint8
	for _, l := range links {
		conn := l.open.Load()
		if conn == nil {
			continue
		}
		destination := diameter.Node{Host: to.Host, Realm: cmp.Or(to.Realm, b.settings.DestinationRealm, conn.realm)}
		request := b.self.Request(command, s.id, destination, avps...)
		request.EndToEndID = endToEnd
		request.CommandFlags |= retransmitted
		answer, err := l.exchange(ctx, conn, request)
		switch {
		case errors.Is(err, diameter.ErrNotSent):
			continue
		case ctx.Err() != nil && err != nil:
			failure = pcc.ErrLate
		case errors.Is(err, diameter.ErrFraming):
			failure = pcc.ErrJunk
		case err != nil:
			failure = pcc.ErrDown
		case answer.Result() == 0 || answer.CommandCode != command || !s.owns(answer):
			failure = pcc.ErrJunk
		case diameter.IsProtocolError(answer.Result()):
			failure = pcc.Refusal{Code: int(answer.Result()), Final: true}
			continue
		case answer.Result() == diameter.IPCANSessionNotAvailable && to.Host == "": // another PCRF may have the phone
			failure = pcc.Refusal{Code: diameter.IPCANSessionNotAvailable, Final: true}
			endToEnd, retransmitted = b.endToEnd.Add(1), 0
			continue
		default:
			return answer, l, nil
		}
		unclear(l)
		retransmitted = diam.RetransmittedFlag
	}
	return nil, nil, failure
}

// owns reports whether an answer is for this session, so that another caller's identities are never taken.
func (s *session) owns(answer *diameter.Message) bool {
	return cmp.Or(answer.Text(diameter.SessionID), s.id) == s.id
}
