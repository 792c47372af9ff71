package load

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
)

// Flood is requests that are sent once, and whose responses are only counted.
type Flood struct {
	Route
	// Sources is how many phones send, each from the address after the one before.
	Sources int
	// Emergency makes them all emergency INVITEs. Otherwise each phone sends REGISTER and an ordinary INVITE in turn.
	Emergency bool
	Domain    string
	Rate      float64
	Count     int
}

// FloodReport is what became of a flood.
type FloodReport struct {
	Sent    int     `json:"sent"`
	Seconds float64 `json:"seconds"`
	// These count final responses, repeated ones too.
	Accepted   int64 `json:"accepted"`
	Overloaded int64 `json:"overloaded"` // 503
	Refused    int64 `json:"refused"`
}

const (
	// serial stands where each copy of a request has its own number.
	serial = "##########"
	burst  = 8
	// lastResponses is how long responses are counted after the last request.
	lastResponses = 200 * time.Millisecond
)

// Run sends until Count is reached or ctx ends.
func (f Flood) Run(ctx context.Context) (FloodReport, error) {
	var phones []*phone
	var counts counters
	var readers sync.WaitGroup
	defer readers.Wait()
	for from := f.From; len(phones) < f.Sources; from = from.Next() {
		p, err := f.newPhone(ctx, from, len(phones))
		if err != nil {
			return FloodReport{}, err
		}
		defer p.conn.Close()
		phones = append(phones, p)
		readers.Go(func() { counts.read(p.conn) })
	}
	start, sent, id := time.Now(), 0, time.Now().UnixMicro()%1e9
	for turn := 0; sent < f.Count && sleepUntil(ctx, start, sent, f.Rate); turn++ {
		n, err := phones[turn%len(phones)].send(1e9+id+int64(turn*burst), min(burst, f.Count-sent), f.Transport.Reliable())
		sent += n
		if err != nil {
			return FloodReport{}, fmt.Errorf("a connection has ended after %d requests: %w", sent, err)
		}
	}
	took := time.Since(start)
	time.Sleep(lastResponses)
	return FloodReport{sent, took.Seconds(), counts.accepted.Load(), counts.overloaded.Load(), counts.refused.Load()}, nil
}

type phone struct {
	conn     net.Conn
	requests [][][]byte // each cut at its serials
	unsent   []byte
}

func (f Flood) newPhone(ctx context.Context, from netip.Addr, n int) (*phone, error) {
	local := netip.AddrPortFrom(from, 0)
	network, dialer := "udp", net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(local)}
	if f.Transport.Reliable() {
		network, dialer.LocalAddr = "tcp", net.TCPAddrFromAddrPort(local)
	}
	conn, err := dialer.DialContext(ctx, network, f.To.String())
	if err != nil {
		return nil, err
	}
	p, self := &phone{conn: conn}, fmt.Sprintf("<sip:%d@%s>", n+1, f.Domain)
	add := func(method sip.Method, uri, from, to string) {
		req := sip.NewRequest(method, uri, from, to)
		req.Header.Push(sip.Via, "SIP/2.0/"+strings.ToUpper(network)+" "+conn.LocalAddr().String()+";branch="+sip.BranchCookie+serial)
		req.Header.Set(sip.CallID, serial+"@"+sip.NewID())
		req.Header.Add(sip.Contact, "<sip:"+conn.LocalAddr().String()+f.Transport.URIParam()+">")
		if method == sip.MethodInvite {
			req.SetBody(body.SDPType, agent.Offer(f.From))
		}
		p.requests = append(p.requests, bytes.Split(req.Bytes(), []byte(serial)))
	}
	if f.Emergency {
		add(sip.MethodInvite, "sip:112@"+f.Domain, anonymous, "<sip:112@"+f.Domain+">")
	} else {
		add(sip.MethodRegister, "sip:"+f.Domain, self, self)
		add(sip.MethodInvite, "sip:callee@"+f.Domain, self, "<sip:callee@"+f.Domain+">")
	}
	return p, nil
}

// send returns how many requests it has sent or queued. A connection that still has unsent data takes none.
func (p *phone) send(id int64, count int, stream bool) (sent int, err error) {
	if len(p.unsent) == 0 {
		for ; sent < count; sent++ {
			parts := p.requests[sent%len(p.requests)]
			p.unsent = append(p.unsent, parts[0]...)
			for _, part := range parts[1:] {
				p.unsent = append(strconv.AppendInt(p.unsent, id+int64(sent), 10), part...)
			}
			if !stream {
				_, _ = p.conn.Write(p.unsent) // lost like any datagram
				p.unsent = p.unsent[:0]
			}
		}
	}
	if stream {
		_ = p.conn.SetWriteDeadline(time.Now().Add(time.Millisecond))
		n, err := p.conn.Write(p.unsent) // the rest goes at its next turn
		p.unsent = append(p.unsent[:0], p.unsent[n:]...)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return sent, err
		}
	}
	return sent, nil
}

type counters struct{ accepted, overloaded, refused atomic.Int64 }

func (t *counters) read(conn net.Conn) {
	eachMessage(conn, func(message []byte) {
		switch status, isResponse := bytes.CutPrefix(message, []byte("SIP/2.0 ")); {
		case !isResponse || len(status) == 0 || status[0] == '1':
		case status[0] == '2':
			t.accepted.Add(1)
		case bytes.HasPrefix(status, []byte("503")):
			t.overloaded.Add(1)
		default:
			t.refused.Add(1)
		}
	})
}

// eachMessage reads until the first error.
func eachMessage(conn net.Conn, take func([]byte)) {
	var framer sip.Framer
	for buf := make([]byte, 0, 16<<10); ; {
		n, err := conn.Read(buf[len(buf):cap(buf)])
		if err != nil || n == 0 {
			return
		}
		rest := buf[:len(buf)+n]
		for len(rest) > 0 {
			size, fault := framer.Next(rest)
			if fault != nil {
				return
			} else if size == 0 {
				break
			}
			take(rest[:size])
			rest = rest[size:]
		}
		buf = append(buf[:0], rest...)
	}
}
