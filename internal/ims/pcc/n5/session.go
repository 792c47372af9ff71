package n5

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"path"

	"mayday/internal/ims/pcc"
)

// session is an Individual Application Session Context.
type session struct {
	backend *backend
	token   string
	request pcc.Request
	notify  func(pcc.Notice)

	pcf      *pcf // nil unless a PCF has created the resource
	resource string
}

// Authorise creates or modifies the resource (TS 29.514 4.2.2, 4.2.3).
func (s *session) Authorise(ctx context.Context, media pcc.Media) (pcc.Report, error) {
	if s.pcf == nil {
		return s.create(ctx, media)
	}
	res, err := s.pcf.send(ctx, http.MethodPatch, s.resource, appSessionContext{ReqData: serviceInfo(media, true)}.encode())
	switch {
	case err != nil:
		return pcc.Report{}, err
	case res.status == http.StatusNotFound: // the PCF has restarted
		s.pcf = nil
		return s.create(ctx, media)
	case !res.succeeded():
		return pcc.Report{}, res.refusal()
	}
	return pcc.Report{}, nil
}

// create tries the PCFs in turn. It keeps waiting for one that is only slow: without its answer, there would be no way
// to delete what it creates.
func (s *session) create(ctx context.Context, media pcc.Media) (pcc.Report, error) {
	failure := pcc.ErrDown
	for _, p := range pcc.Rank(s.backend.pcfs) {
		switch res, err := s.post(ctx, p, media); {
		case err != nil:
			failure = err
		case res.succeeded():
			return s.created(p, res)
		case res.status >= 500 || res.status < 400 || res.status == http.StatusNotFound || res.status == http.StatusTooManyRequests:
			failure = res.refusal() // another PCF may have the phone's PDU session
		default:
			return pcc.Report{}, res.refusal()
		}
	}
	return pcc.Report{}, failure
}

func (s *session) post(ctx context.Context, p *pcf, media pcc.Media) (response, error) {
	local := p.localAddr(ctx)
	if !local.IsValid() {
		return response{}, pcc.ErrDown
	}
	base, err := s.backend.listeners.uri(local)
	if err != nil {
		return response{}, err
	}
	data := initialData(s.request, media, base+"/"+s.token)
	res, err := p.send(ctx, http.MethodPost, p.appSessions, appSessionContext{ReqData: data}.encode())
	if res.status == http.StatusBadRequest && len(data.MedComponents) == 0 { // Open5GS insists on a component
		data.MedComponents = signallingOnly()
		return p.send(ctx, http.MethodPost, p.appSessions, appSessionContext{ReqData: data}.encode())
	}
	return res, err
}

// created takes only the identifier from the Location, whose host may be one that we cannot or must not reach.
func (s *session) created(p *pcf, res response) (pcc.Report, error) {
	location, err := url.Parse(res.location)
	if err != nil {
		return pcc.Report{}, pcc.ErrJunk
	}
	collection, id := path.Split(path.Clean(location.Path))
	if path.Base(collection) != "app-sessions" {
		return pcc.Report{}, pcc.ErrJunk
	}
	s.pcf, s.resource = p, p.appSessions+"/"+url.PathEscape(id)
	return readCreated(res.body)
}

// Terminate deletes the resource (TS 29.514 4.2.4).
func (s *session) Terminate(ctx context.Context) error {
	if s.pcf == nil {
		return nil
	}
	if len(pcc.Rank([]*pcf{s.pcf})) == 0 {
		return pcc.ErrDown
	}
	res, err := s.pcf.send(ctx, http.MethodPost, s.resource+"/delete", nil)
	if res.status >= 500 || res.status == http.StatusTooManyRequests {
		return res.refusal()
	}
	return err
}

// Handle implements pcc.AppSession.
func (s *session) Handle() pcc.Handle {
	if s.pcf == nil {
		return pcc.Handle{}
	}
	return pcc.Handle{ID: s.token, Peer: s.pcf.appSessions, Resource: s.resource}
}

// Release makes the PCF's notifications for the session fail.
func (s *session) Release() {
	s.backend.mu.Lock()
	defer s.backend.mu.Unlock()
	if s.backend.sessions.Get(s.token) == s { // it may have been resumed meanwhile
		s.backend.sessions.Delete(s.token)
	}
}

func (r response) succeeded() bool { return r.status/100 == 2 }

// refusal is final unless it may be about the media (TS 29.514 5.7.3).
func (r response) refusal() pcc.Refusal {
	var problem struct{ Cause string }
	_ = json.Unmarshal(r.body, &problem) // the details are optional
	aboutMedia := r.status == http.StatusBadRequest || r.status == http.StatusForbidden
	return pcc.Refusal{Code: r.status, Final: !aboutMedia || problem.Cause == "PDU_SESSION_NOT_AVAILABLE"}
}
