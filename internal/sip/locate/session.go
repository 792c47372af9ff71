package locate

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// maxAliases bounds a chain of CNAMEs, which may be a loop.
const maxAliases = 8

var errAliasLoop = errors.New("too many CNAMEs")

type question struct {
	name  string
	qtype uint16
}

// answers holds the records that DNS gave for each question. None means that DNS said there are none.
type answers map[question][]dns.RR

// session sends the queries of one lookup. If one fails, the answer from the previous lookup is used. Otherwise a
// single lost SRV reply would replace a domain's SIP servers with whatever its A record points to.
type session struct {
	client   *client
	previous answers

	mu      sync.Mutex
	answers answers
	ttl     time.Duration // the least of all answers
}

func newSession(c *client, previous answers) *session {
	return &session{client: c, previous: previous, answers: answers{}, ttl: maxTTL}
}

// ask returns at least one record, of the type R that goes with qtype, or an error.
func ask[R dns.RR](ctx context.Context, s *session, name string, qtype uint16) ([]R, error) {
	all, err := s.answer(ctx, question{strings.ToLower(name), qtype})
	if err != nil {
		return nil, err
	}
	var records []R
	for _, rr := range all {
		if record, ok := rr.(R); ok {
			records = append(records, record)
		}
	}
	if records == nil {
		return nil, ErrNotFound
	}
	return records, nil
}

func (s *session) answer(ctx context.Context, q question) ([]dns.RR, error) {
	records, ttl, err := s.follow(ctx, q)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		if !errors.Is(err, context.Canceled) { // cancelled means that the answer was not needed
			s.ttl = 0
		}
		var ok bool
		records, ok = s.previous[q]
		if !ok {
			return nil, fmt.Errorf("%s %s: %w", dns.Type(q.qtype), q.name, err)
		}
	} else {
		s.ttl = min(s.ttl, ttl)
	}
	s.answers[q] = records
	return records, nil
}

// follow returns the records at the end of a name's chain of CNAMEs, and the least TTL on the way.
func (s *session) follow(ctx context.Context, q question) ([]dns.RR, time.Duration, error) {
	if _, ok := dns.IsDomainName(q.name); !ok { // such as a name that a search domain made too long
		return nil, maxTTL, nil
	}
	var reply *dns.Msg
	ttl := maxTTL
	for range maxAliases + 1 {
		// A recursive server sends the whole chain. Another may stop where its zone does.
		if reply == nil || recordsFor(reply, q.name, q.qtype) == nil && recordsFor(reply, q.name, dns.TypeCNAME) == nil {
			var err error
			reply, err = s.client.query(ctx, q)
			if err != nil {
				return nil, 0, err
			}
		}
		records, aliases := recordsFor(reply, q.name, q.qtype), recordsFor(reply, q.name, dns.TypeCNAME)
		if records != nil || aliases == nil {
			return records, leastTTL(ttl, records), nil
		}
		if alias, ok := aliases[0].(*dns.CNAME); ok {
			q.name, ttl = alias.Target, leastTTL(ttl, aliases)
		}
	}
	return nil, 0, errAliasLoop
}

// recordsFor returns the records in a reply's answer section that have the given name and type.
func recordsFor(reply *dns.Msg, name string, rrtype uint16) []dns.RR {
	var records []dns.RR
	for _, rr := range reply.Answer {
		if h := rr.Header(); h.Rrtype == rrtype && strings.EqualFold(h.Name, name) {
			records = append(records, rr)
		}
	}
	return records
}

func leastTTL(ttl time.Duration, records []dns.RR) time.Duration {
	for _, rr := range records {
		ttl = min(ttl, time.Duration(rr.Header().Ttl)*time.Second)
	}
	return ttl
}
