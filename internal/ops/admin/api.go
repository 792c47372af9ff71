package admin

import (
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"mayday/internal/ops/capture"
	"mayday/internal/ops/explain"
	"mayday/internal/ops/testcall"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/pcscf"
	"mayday/internal/state/record"
)

const (
	maxListed = 1000
	maxBody   = 1 << 20
)

// api is the routes that need the token. openapi.yaml describes them.
func (s *Server) api() map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"GET /api/v1/calls":               s.listCalls,
		"POST /api/v1/calls/{id}/release": s.releaseCall,
		"GET /api/v1/records":             s.oneAtATime(s.listRecords),
		"GET /api/v1/registrations":       s.oneAtATime(s.listRegistrations),
		"GET /api/v1/peers":               s.listPeers,
		"GET /api/v1/areas":               s.oneAtATime(s.listAreas),
		"POST /api/v1/explain":            s.oneAtATime(s.explain),
		"POST /api/v1/reload":             s.reload,
	}
}

func (s *Server) listCalls(w http.ResponseWriter, _ *http.Request) {
	calls := []ecscf.CallStatus{}
	if s.ECSCF != nil {
		calls = s.ECSCF.Calls()
	} else if s.PCSCF != nil {
		for icid, callID := range s.PCSCF.EmergencyCalls() {
			calls = append(calls, ecscf.CallStatus{ID: icid, CallID: callID, ICID: icid, State: "confirmed"})
		}
	}
	reply(w, http.StatusOK, map[string][]ecscf.CallStatus{"calls": calls})
}

func (s *Server) releaseCall(w http.ResponseWriter, r *http.Request) {
	if s.ECSCF == nil || !s.ECSCF.Release(r.PathValue("id")) {
		fail(w, http.StatusNotFound, "the E-CSCF has no call with that id that can be released; GET /api/v1/calls lists them")
		return
	}
	s.Log.Info("the operator has released a call", "id", r.PathValue("id"))
	w.WriteHeader(http.StatusNoContent)
}

// limitOf returns a request's limit. If that is invalid, it answers the request with 400 and returns 0.
func limitOf(w http.ResponseWriter, r *http.Request) int {
	text := r.URL.Query().Get("limit")
	if text == "" {
		return 100
	}
	limit, err := strconv.Atoi(text)
	if err != nil || limit < 1 || limit > maxListed {
		fail(w, http.StatusBadRequest, "limit must be a number from 1 to 1000")
		return 0
	}
	return limit
}

func (s *Server) listRecords(w http.ResponseWriter, r *http.Request) {
	limit, query := limitOf(w, r), r.URL.Query()
	if limit == 0 {
		return
	}
	found, err := s.Journal.Search(r.Context(), record.Query{Text: query.Get("q"), Call: query.Get("call"), Before: query.Get("before"), Limit: limit})
	if err != nil {
		fail(w, http.StatusInternalServerError, "the records cannot be read: "+err.Error())
		return
	}
	reply(w, http.StatusOK, map[string][]json.RawMessage{"records": found})
}

func (s *Server) listRegistrations(w http.ResponseWriter, r *http.Request) {
	limit := limitOf(w, r)
	if limit == 0 {
		return
	}
	body := struct {
		Count         int                        `json:"count"`
		Registrations []pcscf.RegistrationStatus `json:"registrations"`
	}{Registrations: []pcscf.RegistrationStatus{}}
	if s.PCSCF != nil {
		body.Registrations, body.Count = s.PCSCF.FindRegistrations(strings.TrimSpace(r.URL.Query().Get("q")), limit)
	}
	reply(w, http.StatusOK, body)
}

func (s *Server) listPeers(w http.ResponseWriter, _ *http.Request) {
	status := s.Status()
	reply(w, http.StatusOK, struct {
		Peers     []Peer            `json:"peers"`
		TestCalls []testcall.Result `json:"test_calls"`
	}{append([]Peer{}, status.Peers...), status.TestCalls})
}

type question struct {
	Message  string         `json:"message"`
	Number   string         `json:"number"`
	Cell     string         `json:"cell"`
	Position string         `json:"position"`
	Caller   explain.Caller `json:"caller"`
	Home     string         `json:"home"`
	At       string         `json:"at"`
}

func (q question) request() (capture.Request, error) {
	described := explain.Call{Number: q.Number, Cell: q.Cell, Position: q.Position}
	if q.Message == "" {
		return described.Request()
	}
	if described != (explain.Call{}) {
		return capture.Request{}, errors.New("give message, or number, cell and position, not both")
	}
	requests, err := capture.RequestsInText([]byte(q.Message))
	if err != nil {
		return capture.Request{}, errors.New("message: " + err.Error())
	}
	return requests[0], nil
}

func (s *Server) explain(w http.ResponseWriter, r *http.Request) {
	var q question
	var req capture.Request
	var answer *explain.Answer
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&q)
	if err == nil {
		req, err = q.request()
	}
	if err == nil {
		answer, err = explain.Ask(s.Config(), explain.Question{Request: req, Caller: q.Caller, Home: q.Home, At: q.At})
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
		return
	}
	reply(w, http.StatusOK, answer)
}

func (s *Server) reload(w http.ResponseWriter, r *http.Request) {
	keys, err := s.Reload(r.Context())
	if err != nil {
		fail(w, http.StatusUnprocessableEntity, err.Error())
		return
	}
	reply(w, http.StatusOK, map[string][]string{"need_restart": append([]string{}, keys...)})
}
