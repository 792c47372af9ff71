package finder

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"syscall"
	"time"
)

const (
	maxLookups   = 256 // under way at once, to location servers and again to LoST servers
	maxRedirects = 3
)

var (
	errHostNotAllowed = errors.New("the host is not among those allowed")
	errBusy           = fmt.Errorf("%d lookups are already under way", maxLookups)
	errRedirects      = fmt.Errorf("more than %d redirects", maxRedirects)
	errRedirectAway   = errors.New("a redirect to a host that is not among those allowed")
	errDowngrade      = errors.New("a redirect from https to http")
	errTooLarge       = errors.New("the answer is too large")
)

// statusError is an HTTP status other than 200.
type statusError int

func (s statusError) Error() string { return fmt.Sprintf("HTTP status %d", int(s)) }

// client talks HTTP to the allowed hosts and to no other. Its errors hold no part of a URL or of an answer.
type client struct {
	http    *http.Client
	allowed []Host
	slots   chan struct{}
}

func newClient(allowed []Host) *client {
	c := &client{allowed: allowed, slots: make(chan struct{}, maxLookups)}
	c.http = &http.Client{
		CheckRedirect: c.checkRedirect,
		Transport: &http.Transport{ // with no proxy, whatever the environment says
			// An attempt to connect outlives the request that began it, so it has limits of its own.
			DialContext:            (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			TLSHandshakeTimeout:    5 * time.Second,
			MaxConnsPerHost:        maxLookups,
			MaxIdleConnsPerHost:    16,
			IdleConnTimeout:        time.Minute,
			MaxResponseHeaderBytes: 32 << 10,
		},
	}
	return c
}

func (c *client) allows(u *url.URL) bool {
	host := hostOf(u)
	return slices.Contains(c.allowed, host) || slices.Contains(c.allowed, Host{Name: host.Name})
}

func (c *client) checkRedirect(next *http.Request, earlier []*http.Request) error {
	next.Header.Del("Referer") // whoever has a location URI can fetch the location (RFC 6753 4.1)
	switch {
	case !c.allows(next.URL):
		return errRedirectAway
	case len(earlier) > maxRedirects:
		return errRedirects
	case earlier[len(earlier)-1].URL.Scheme == "https" && next.URL.Scheme != "https":
		return errDowngrade
	}
	return nil
}

// exchange is one HTTP request: a POST if it has a body, else a GET.
type exchange struct {
	url       *url.URL
	mediaType string // of the body, and of the answer wanted
	body      []byte
	maxSize   int // of the answer
}

// do returns the body of a 200. It does not queue: when all slots are taken, the call is better off with the next source.
func (c *client) do(ctx context.Context, x exchange) ([]byte, error) {
	if !c.allows(x.url) {
		return nil, errHostNotAllowed
	}
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	default:
		return nil, errBusy
	}
	req, err := x.request(ctx)
	if err != nil {
		return nil, withoutURL(err)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, statusError(resp.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(x.maxSize)+1))
	switch {
	case err != nil:
		return nil, withoutURL(err)
	case len(body) > x.maxSize:
		return nil, errTooLarge
	}
	return body, nil
}

func (x exchange) request(ctx context.Context) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, x.url.String(), bytes.NewReader(x.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", x.mediaType)
	if x.body != nil {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", x.mediaType+";charset=utf-8")
		req.Header["Idempotency-Key"] = nil // not sent; has net/http try again if a kept connection was closed
	}
	return req, nil
}

// withoutURL replaces an error of net/http, which quotes URLs and what the server sent.
func withoutURL(err error) error {
	for _, known := range []error{errRedirectAway, errRedirects, errDowngrade} {
		if errors.Is(err, known) {
			return known
		}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return errTimeUp
	case errors.As(err, new(*net.DNSError)):
		return errors.New("its name does not resolve")
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return errors.New("its certificate is not trusted")
	}
	return errors.New("the HTTP exchange broke off")
}
