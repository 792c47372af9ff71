package proxy

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"hash"
	"net/netip"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Token is what the proxy writes into its own route entry, signed, so that a live call needs no memory.
// It lets one end of one call send requests to the other end, and to nobody else.
type Token struct {
	Marks Marks
	Leg   Leg            // to the other end
	Side  transport.Side // on which its holder is
	// ByCaller is set when its holder began the dialog.
	ByCaller bool

	attachments string // their part for the token

	// For a holder on the access side, which is not trusted.
	holder phone
	routes routeDigest // of the route entries that follow this one
	target routeDigest // of the other end's Contact, unless it is an emergency
}

type routeDigest [8]byte

// newToken returns the token for a peer on the given side.
func newToken(marks Marks, side transport.Side, holder phone, byCaller bool, to Leg, routes []string, contact string) Token {
	t := Token{Marks: marks, Leg: to, Side: side, ByCaller: byCaller}
	if side == transport.Access {
		t.holder, t.routes = holder, digestRoutes(routes)
		if !marks.Emergency {
			t.target = digestRoutes([]string{contact})
		}
	}
	return t
}

// Key signs tokens.
type Key [32]byte

// NewKey returns a random key.
func NewKey() (key Key) {
	_, _ = rand.Read(key[:]) // it never fails
	return key
}

// For returns the key of one purpose, so that what is signed for one is worth nothing for another.
func (k Key) For(purpose string) Key {
	mac := hmac.New(sha256.New, k[:])
	mac.Write([]byte(purpose))
	return Key(mac.Sum(nil))
}

// macSize is that of the flow token in RFC 5626 5.2.
const macSize = 10

// tokenEncoding has no capitals. Base64 would now and then spell "CSeq", which SIPp then takes for that field.
var tokenEncoding = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

// signer seals and opens tokens. It is not safe for concurrent use.
type signer struct {
	macs     []hash.Hash // the first signs
	buf, sum []byte
}

func newSigner(key Key) *signer {
	s := &signer{}
	s.accept(key)
	return s
}

func (s *signer) accept(key Key) { s.macs = append(s.macs, hmac.New(sha256.New, key[:])) }

// sign returns the MAC that ties the first size bytes of buf to a call.
func (s *signer) sign(mac hash.Hash, size int, callID string) []byte {
	s.sum = append(append(binary.BigEndian.AppendUint16(s.sum[:0], uint16(size)), s.buf[:size]...), callID...)
	mac.Reset()
	mac.Write(s.sum)
	s.sum = mac.Sum(s.sum[:0])
	return s.sum[:macSize]
}

// seal returns the token as the user part of a URI.
func (s *signer) seal(t *Token, callID string) string {
	s.buf = t.append(s.buf[:0])
	s.buf = append(s.buf, s.sign(s.macs[0], len(s.buf), callID)...)
	s.sum = tokenEncoding.AppendEncode(s.sum[:0], s.buf)
	return string(s.sum)
}

// open returns nil unless text is a token that was sealed with this key for this call.
func (s *signer) open(text, callID string) *Token {
	var err error
	s.buf, err = tokenEncoding.AppendDecode(s.buf[:0], []byte(text))
	size := len(s.buf) - macSize
	for _, mac := range s.macs {
		if err == nil && size > 0 && hmac.Equal(s.buf[size:], s.sign(mac, size, callID)) {
			return readToken(s.buf[:size])
		}
	}
	return nil
}

// The layout: a version, the two transports, flags, the flow, the hop, and then what the flags announce.
// Calls outlive an upgrade, so a new layout needs a new version, and the old ones must still be read.
const (
	// plainLayout is written whenever it will do, since every release reads it.
	plainLayout = 1
	// attachmentsLayout is plainLayout and then the attachments, after their length.
	attachmentsLayout = 2
)

// maxTokenAttachments bounds what all features together add to a token, which each request of the call carries.
const maxTokenAttachments = 128

const (
	flagEmergency = 1 << iota
	flagRegistration
	flagHolderOnAccess
	flagLegOnAccess
	flagFlowFirst
	flagDialed
	flagHopAtFlow // the hop's host is the flow's remote address
	flagByCaller
	flagSession
	flagHolderConnected
	flagInside
	flagHolderProtected
)

func flagIf(set bool, flag uint16) uint16 {
	if set {
		return flag
	}
	return 0
}

func (t *Token) append(buf []byte) []byte {
	leg := &t.Leg
	hopAddr, _ := sip.ParseIP(leg.Hop.Host)
	hopAtFlow := hopAddr == leg.Flow.Remote.Addr()
	flags := flagIf(t.Marks.Emergency, flagEmergency) | flagIf(t.Marks.RegistrationID != 0, flagRegistration) |
		flagIf(t.Side == transport.Access, flagHolderOnAccess) | flagIf(leg.Flow.Side == transport.Access, flagLegOnAccess) |
		flagIf(leg.FlowFirst, flagFlowFirst) | flagIf(leg.Dialed, flagDialed) | flagIf(hopAtFlow, flagHopAtFlow) |
		flagIf(t.ByCaller, flagByCaller) | flagIf(t.Marks.Session != SessionID{}, flagSession) | flagIf(t.holder.connected, flagHolderConnected) |
		flagIf(t.Marks.Inside, flagInside) | flagIf(t.holder.protected, flagHolderProtected)
	var layout byte = plainLayout
	if t.attachments != "" {
		layout = attachmentsLayout
	}
	buf = binary.BigEndian.AppendUint16(append(buf, layout, byte(leg.Flow.Transport<<4|leg.Hop.Transport)), flags)
	buf = appendAddrPort(appendAddrPort(buf, leg.Flow.Local), leg.Flow.Remote)
	buf = binary.BigEndian.AppendUint16(buf, leg.Hop.Port)
	if !hopAtFlow {
		buf = appendHost(buf, leg.Hop.Host)
	}
	if leg.Flow.Transport == sip.TLS {
		buf = appendHost(buf, leg.Flow.ServerName)
	}
	if t.Marks.RegistrationID != 0 {
		buf = binary.BigEndian.AppendUint64(buf, t.Marks.RegistrationID)
	}
	if flags&flagSession != 0 {
		buf = append(buf, t.Marks.Session[:]...)
	}
	if t.Side == transport.Access {
		buf = binary.BigEndian.AppendUint32(appendAddrPort(buf, t.holder.addr), t.holder.sentBy)
		buf = append(buf, t.routes[:]...)
		if !t.Marks.Emergency {
			buf = append(buf, t.target[:]...)
		}
	}
	if layout == attachmentsLayout {
		buf = append(append(buf, byte(len(t.attachments))), t.attachments...)
	}
	return buf
}

func appendHost(buf []byte, host string) []byte {
	host = host[:min(len(host), 255)] // no name in DNS is longer
	return append(append(buf, byte(len(host))), host...)
}

func appendAddrPort(buf []byte, addr netip.AddrPort) []byte {
	at := len(buf)
	buf, _ = addr.AppendBinary(append(buf, 0)) // it never fails
	buf[at] = byte(len(buf) - at - 1)
	return buf
}

func readToken(data []byte) *Token {
	r := tokenReader{rest: data}
	head, flags := r.take(2), binary.BigEndian.Uint16(r.take(2))
	t := &Token{ByCaller: flags&flagByCaller != 0}
	leg := &t.Leg
	t.Marks.Inside = flags&flagInside != 0
	t.Marks.Emergency, leg.FlowFirst, leg.Dialed = flags&flagEmergency != 0, flags&flagFlowFirst != 0, flags&flagDialed != 0
	if flags&flagLegOnAccess != 0 {
		leg.Flow.Side = transport.Access
	}
	leg.Flow.Transport, leg.Hop.Transport = sip.Transport(head[1]>>4), sip.Transport(head[1]&0xf)
	leg.Flow.Local, leg.Flow.Remote = r.addrPort(), r.addrPort()
	leg.Hop.Port = binary.BigEndian.Uint16(r.take(2))
	if flags&flagHopAtFlow != 0 {
		leg.Hop.Host = leg.Flow.Remote.Addr().String()
	} else {
		leg.Hop.Host = string(r.counted())
	}
	if leg.Flow.Transport == sip.TLS {
		leg.Flow.ServerName = string(r.counted())
	}
	if flags&flagRegistration != 0 {
		t.Marks.RegistrationID = binary.BigEndian.Uint64(r.take(8))
	}
	if flags&flagSession != 0 {
		t.Marks.Session = SessionID(r.take(len(t.Marks.Session)))
	}
	if flags&flagHolderOnAccess != 0 {
		t.holder = phone{r.addrPort(), binary.BigEndian.Uint32(r.take(4)), flags&flagHolderConnected != 0, flags&flagHolderProtected != 0}
		t.Side, t.routes = transport.Access, routeDigest(r.take(len(t.routes)))
		if !t.Marks.Emergency {
			t.target = routeDigest(r.take(len(t.target)))
		}
	}
	if head[0] == attachmentsLayout {
		t.attachments = string(r.counted())
	}
	if head[0] != plainLayout && head[0] != attachmentsLayout || r.bad || len(r.rest) > 0 {
		return nil
	}
	return t
}

// tokenReader yields zeros past the end, and remembers that it did.
type tokenReader struct {
	rest []byte
	bad  bool
}

func (r *tokenReader) take(n int) (taken []byte) {
	if n > len(r.rest) {
		r.bad = true
		return make([]byte, n)
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *tokenReader) counted() []byte { return r.take(int(r.take(1)[0])) }

func (r *tokenReader) addrPort() (addr netip.AddrPort) {
	if addr.UnmarshalBinary(r.counted()) != nil {
		r.bad = true
	}
	return addr
}
