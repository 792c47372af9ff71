package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// pathScope stands where a dialog's token has its Call-ID, which is never empty.
const pathScope = ""

// PathToken returns the user part of a Path entry (RFC 3327) that leads back to the sender of a REGISTER.
func (r *Request) PathToken(marks Marks) string {
	token := Token{Marks: marks, Leg: r.Leg(), Side: transport.Core}
	return r.proxy.state(r.Shard).signer.seal(&token, pathScope)
}

// PopPath takes the top Route off a request on the core side if it is such an entry, and returns its token.
func (r *Request) PopPath() *Token {
	own, _ := sip.ParseAddressURI(r.Header.First(sip.Route))
	token := r.proxy.state(r.Shard).signer.open(own.User, pathScope)
	if token == nil || r.Source.Side != token.Side {
		return nil
	}
	r.Header.Pop(sip.Route)
	return token
}
