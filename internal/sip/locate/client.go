package locate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"mayday/internal/base/guard"
)

var errTimeout = errors.New("no reply from DNS in time")

// client puts questions to a set of recursive DNS servers.
type client struct {
	servers    []netip.AddrPort
	retryAfter time.Duration // how long a server may be silent before it is asked again, and the next one too
	preferred  atomic.Int32  // the server that answered last
}

// query returns the first reply that answers q, even if it has no records. If a server is slow, the next is asked too
// and both may still answer.
func (c *client) query(ctx context.Context, q question) (*dns.Msg, error) {
	var exchanges sync.WaitGroup
	defer exchanges.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	type result struct {
		server int
		reply  *dns.Msg
		err    error
	}
	results := make(chan result, len(c.servers))
	first := int(c.preferred.Load())
	for asked, failed := 0, 0; ctx.Err() == nil; {
		if asked < len(c.servers) {
			server := (first + asked) % len(c.servers)
			asked++
			exchanges.Go(func() {
				reply, err := guard.Call(func() (*dns.Msg, error) { return c.exchange(ctx, c.servers[server], q) })
				results <- result{server, reply, err}
			})
		}
		select {
		case r := <-results:
			if r.err == nil {
				c.preferred.Store(int32(r.server))
				return r.reply, nil
			}
			failed++
			if failed == len(c.servers) && ctx.Err() == nil {
				return nil, r.err
			}
		case <-time.After(c.retryAfter):
		case <-ctx.Done():
		}
	}
	return nil, context.Cause(ctx)
}

// exchange asks one server, over UDP and then over TCP if the reply was truncated (RFC 7766 5).
func (c *client) exchange(ctx context.Context, server netip.AddrPort, q question) (*dns.Msg, error) {
	request := new(dns.Msg).SetQuestion(q.name, q.qtype)
	reply, err := c.roundTrip(ctx, "udp", server, request)
	if err == nil && reply.Truncated {
		reply, err = c.roundTrip(ctx, "tcp", server, request)
	}
	switch {
	case err != nil:
		return nil, err
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return nil, fmt.Errorf("%s answered %s", server, dns.RcodeToString[reply.Rcode])
	case reply.Rcode == dns.RcodeSuccess && len(reply.Answer) == 0 && !reply.Authoritative && !reply.RecursionAvailable:
		return nil, fmt.Errorf("%s does not offer recursion", server)
	}
	return reply, nil
}

// roundTrip sends a request until its reply comes or ctx ends. Each has its own socket, and so a random port.
func (c *client) roundTrip(ctx context.Context, network string, server netip.AddrPort, request *dns.Msg) (*dns.Msg, error) {
	socket, err := new(net.Dialer).DialContext(ctx, network, server.String())
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()

	conn := &dns.Conn{Conn: socket, UDPSize: dns.DefaultMsgSize}
	for wait := c.retryAfter; ; wait *= 2 {
		if err := conn.WriteMsg(request); err != nil {
			return nil, err
		}
		if network == "udp" {
			if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
				return nil, err
			}
		}
		if reply, err := readReply(conn, request); !errors.Is(err, os.ErrDeadlineExceeded) {
			return reply, err
		}
	}
}

// readReply skips whatever is not the reply to request (RFC 5452 9.1).
func readReply(conn *dns.Conn, request *dns.Msg) (*dns.Msg, error) {
	for {
		packet, err := conn.ReadMsgHeader(nil)
		if err != nil && !errors.Is(err, dns.ErrShortRead) {
			return nil, err
		}
		if reply, ok := parseReply(packet, request); ok {
			return reply, nil
		}
	}
}

func parseReply(packet []byte, request *dns.Msg) (*dns.Msg, bool) {
	reply := new(dns.Msg)
	// A truncated reply may end in the middle of a record.
	if err := reply.Unpack(packet); err != nil && !reply.Truncated {
		return nil, false
	}
	if !reply.Response || reply.Id != request.Id {
		return nil, false
	}
	if len(reply.Question) == 0 { // some servers do not repeat a question that they turn down
		return reply, reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError
	}
	got, want := reply.Question[0], request.Question[0]
	return reply, got.Qtype == want.Qtype && strings.EqualFold(got.Name, want.Name)
}
