package policy

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"mayday/internal/ims"
)

const appSessions = "/npcf-policyauthorization/v1/app-sessions"

// pcf is the N5 side of a simulator.
type pcf struct {
	*Simulator
	transport *http.Transport
}

// reply is a response that is yet to be sent.
type reply struct {
	status             int
	location           string
	body               []byte
	sendLocationReport func()
}

// StartPCF starts a simulated PCF on HTTP/2 without TLS. Port 0 picks one.
func StartPCF(addr netip.AddrPort) (*Simulator, error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, err
	}
	return ServePCF(listener, nil), nil
}

// ServePCF starts a simulated PCF on a listener, which it closes in the end. With a config, it uses TLS, both as
// a server and for its notifications.
func ServePCF(listener net.Listener, config *tls.Config) *Simulator {
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	scheme := "http://"
	if config != nil {
		config = config.Clone()
		config.NextProtos = []string{"h2"}
		scheme, listener = "https://", tls.NewListener(listener, config)
	}
	p := &pcf{newSimulator(scheme + listener.Addr().String()), &http.Transport{Protocols: &protocols, TLSClientConfig: config.Clone()}}
	mux := http.NewServeMux()
	mux.Handle("POST "+appSessions, p.withBehaviour(p.create))
	mux.Handle("PATCH "+appSessions+"/{id}", p.withBehaviour(p.modify))
	mux.Handle("POST "+appSessions+"/{id}/delete", p.withBehaviour(p.remove))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if p.currentBehaviour().Frozen {
			<-r.Context().Done()
		}
		w.WriteHeader(http.StatusNotFound)
	})
	server := &http.Server{
		Handler: mux, Protocols: &protocols, HTTP2: &http.HTTP2Config{MaxConcurrentStreams: 16384},
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	p.shutDown = func() {
		_ = server.Close()
		serving.Wait()
		p.transport.CloseIdleConnections()
	}
	return p.Simulator
}

// withBehaviour gives an operation the simulator's delays and silences.
func (p *pcf) withBehaviour(operation func(*http.Request, Behaviour) reply) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		b := p.currentBehaviour()
		var res reply
		if !b.Silent && !b.Frozen {
			res = operation(r, b)
		}
		if res.status == 0 || b.LoseAnswers || !p.pause(b.Delay) {
			<-r.Context().Done()
			panic(http.ErrAbortHandler) // or the server would send a 200
		}
		if res.location != "" {
			w.Header().Set("Location", res.location)
		}
		if res.status >= http.StatusBadRequest {
			w.Header().Set("Content-Type", "application/problem+json")
		} else if res.body != nil {
			w.Header().Set("Content-Type", "application/json")
		}
		w.WriteHeader(res.status)
		_, _ = w.Write(res.body)
		if res.sendLocationReport != nil {
			go res.sendLocationReport()
		}
	}
}

func (p *pcf) create(r *http.Request, b Behaviour) reply {
	data, err := readReqData(r, "application/json")
	a := data.authorisation(rand.Text())
	if err != nil || !a.UE.IsValid() || data.NotifURI == "" || data.SuppFeat == "" || b.Open5GS && data.MedComponents == nil {
		return problem(http.StatusBadRequest, "MANDATORY_IE_MISSING")
	}
	resource := p.target + appSessions + "/" + a.id
	a.initial, a.client = true, n5Client{p, resource, data.NotifURI, data.EvSubsc.NotifURI}
	subscriber, verdict := p.authorise(a, b)
	if verdict != accepted {
		return refusal(verdict)
	}
	body := createdBody(subscriber, b.Open5GS)
	if b.Junk {
		body = []byte(`{"ascRespData": <junk`)
	}
	return reply{http.StatusCreated, resource, body, func() { p.sendLocationReport(a, subscriber, b) }}
}

func (p *pcf) modify(r *http.Request, b Behaviour) reply {
	data, err := readReqData(r, "application/merge-patch+json")
	if err != nil || b.Open5GS && data.MedComponents == nil {
		return problem(http.StatusBadRequest, "MANDATORY_IE_MISSING")
	}
	if _, verdict := p.authorise(data.authorisation(r.PathValue("id")), b); verdict != accepted {
		return refusal(verdict)
	}
	return reply{status: http.StatusNoContent}
}

func (p *pcf) remove(r *http.Request, _ Behaviour) reply {
	if !p.terminate(r.PathValue("id")) {
		return refusal(unknownSession)
	}
	return reply{status: http.StatusNoContent}
}

// refusal follows TS 29.514 5.7.3.
func refusal(v verdict) reply {
	switch v {
	case unsupportedMedia:
		return problem(http.StatusBadRequest, "INVALID_SERVICE_INFORMATION")
	case unknownPhone:
		return problem(http.StatusInternalServerError, "PDU_SESSION_NOT_AVAILABLE")
	case unknownSession:
		return problem(http.StatusNotFound, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
	}
	return problem(http.StatusForbidden, "REQUESTED_SERVICE_NOT_AUTHORIZED")
}

func problem(status int, cause string) reply {
	return reply{status: status, body: fmt.Appendf(nil, `{"status": %d, "cause": %q}`, status, cause)}
}

// n5Client sends the notifications of one session.
type n5Client struct {
	pcf                                 *pcf
	resource, terminationURI, eventsURI string
}

func (c n5Client) reportLocation(cell ims.Cell) {
	c.notify(`"evNotifs": [{"event": "ANI_REPORT"}]` + ueLoc(cell))
}

func (c n5Client) reportLoss(components []int) {
	type flows struct {
		MedCompN int `json:"medCompN"`
	}
	report := struct {
		Status string  `json:"mcResourcStatus"`
		Flows  []flows `json:"flows,omitempty"`
	}{Status: "INACTIVE"}
	for _, number := range components {
		report.Flows = append(report.Flows, flows{number})
	}
	encoded, _ := json.Marshal(report)
	c.notify(fmt.Sprintf(`"evNotifs": [{"event": "FAILED_RESOURCES_ALLOCATION"}], "failedResourcReports": [%s]`, encoded))
}

func (c n5Client) abort() {
	c.post(c.terminationURI+"/terminate", fmt.Appendf(nil, `{"termCause": "PDU_SESSION_TERMINATION", "resUri": %q}`, c.resource))
}

func (c n5Client) notify(members string) {
	c.post(c.eventsURI+"/notify", fmt.Appendf(nil, `{"evSubsUri": %q, %s}`, c.resource+"/events-subscription", members))
}

func (c n5Client) post(uri string, body []byte) {
	ctx, cancel := context.WithTimeout(c.pcf.ctx, replyTime)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, uri, bytes.NewReader(body))
	if err != nil {
		return
	}
	req.Header.Set("Content-Type", "application/json")
	if res, err := c.pcf.transport.RoundTrip(req); err == nil {
		_ = res.Body.Close()
	}
}
