package sip

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// InitialMaxForwards is the Max-Forwards of a new request (RFC 3261 8.1.1.6).
const InitialMaxForwards = 70

// NewID returns 64 unpredictable bits as a token, for a tag, a branch or a Call-ID.
func NewID() string { return strconv.FormatUint(rand.Uint64(), 36) }

// NewRequest returns a request outside any dialog, lacking only its Via (RFC 3261 8.1.1). from gets a tag.
func NewRequest(method Method, requestURI, from, to string) *Message {
	req := &Message{Method: method, RequestURI: requestURI}
	req.Header.Add(MaxForwards, strconv.Itoa(InitialMaxForwards))
	req.Header.Add(From, from+";tag="+NewID())
	req.Header.Add(To, to)
	req.Header.Add(CallID, NewID()+NewID())
	req.Header.Add(CSeq, Sequence{1, method}.String())
	req.Header.Add(ContentLength, "0")
	return req
}

// NewResponse returns a response to req without a body (RFC 3261 8.2.6). To gets a new tag if it needs one.
func NewResponse(req *Message, status Status) *Message {
	res := &Message{Status: status, Reason: status.Reason(), Header: make(Header, 0, 8)}
	for i := range req.Header {
		switch f := &req.Header[i]; {
		case f.Is(To) && status != StatusTrying && Tag(f.value) == "":
			res.Header.Add(To, f.value+";tag="+NewID())
		case f.Is(Via), f.Is(From), f.Is(To), f.Is(CallID), f.Is(CSeq), f.Is(Timestamp) && status == StatusTrying:
			res.Header = append(res.Header, *f)
		}
	}
	res.Header.Add(ContentLength, "0")
	return res
}

// NewCancel returns the CANCEL for an INVITE as it was sent (RFC 3261 9.1).
func NewCancel(invite *Message) *Message {
	return sameHop(invite, MethodCancel, invite.Header.Get(To))
}

// NewAck returns the ACK for a response of 300 or above to an INVITE as it was sent (RFC 3261 17.1.1.3).
func NewAck(invite, res *Message) *Message {
	return sameHop(invite, MethodAck, res.Header.Get(To))
}

func sameHop(invite *Message, method Method, to string) *Message {
	req := &Message{Method: method, RequestURI: invite.RequestURI, Header: make(Header, 0, 12)}
	req.Header.Add(Via, invite.Header.First(Via))
	for i := range invite.Header {
		// RFC 4412 3.2 allows Resource-Priority in both, so that they wait in no slower queue than their INVITE.
		if f := &invite.Header[i]; f.Is(Route) || f.Is(From) || f.Is(CallID) || f.Is(ResourcePriority) {
			req.Header = append(req.Header, *f)
		}
	}
	seq, _ := ParseSequence(invite.Header.Get(CSeq))
	req.Header.Add(To, to)
	req.Header.Add(CSeq, Sequence{seq.Number, method}.String())
	req.Header.Add(MaxForwards, strconv.Itoa(InitialMaxForwards))
	req.Header.Add(ContentLength, "0")
	return req
}

// Quote returns text as a quoted-string. Control characters, which could end the field, become spaces.
func Quote(text string) string {
	var b strings.Builder
	b.WriteByte('"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			b.WriteByte('\\')
			b.WriteByte(c)
		case c < ' ' || c == 0x7f:
			b.WriteByte(' ')
		default:
			b.WriteByte(c)
		}
	}
	b.WriteByte('"')
	return b.String()
}
