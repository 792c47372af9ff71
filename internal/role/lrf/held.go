package lrf

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/held"
)

// locateByNumber answers a third party's request that names a reference number as the device (RFC 6155).
// Numbers can be guessed, so it is never open to all.
func (l *LRF) locateByNumber(w http.ResponseWriter, r *http.Request) {
	psap, ok := authenticate(l.policy.Load().PSAPs, r)
	if !ok {
		challenge(w)
		return
	}
	request, ok := readLocationRequest(w, r)
	if !ok {
		return
	}
	number, ok := numberOf(request.Device)
	if !ok {
		refuse(w, held.BadIdentifier, "give the call's reference number as the device's uri")
		return
	}
	call, ok := l.calls.find(reference{number: number})
	if !ok {
		refuse(w, held.NotLocatable, "no call has this reference number")
		return
	}
	l.answerHELD(w, psap, request, call, l.policy.Load().locationURI(call.reference))
}

func numberOf(device []held.Identifier) (Number, bool) {
	for _, id := range device {
		if number, ok := numberIn(id.Value); ok && id.Name == "uri" {
			return number, true
		}
	}
	return "", false
}

// dereference answers a request to a location URI (RFC 6753). Where no PSAP has credentials, holding it is enough (4.1).
func (l *LRF) dereference(w http.ResponseWriter, r *http.Request) {
	psap, ok := authenticate(l.policy.Load().PSAPs, r)
	if !ok && len(l.policy.Load().PSAPs) > 0 {
		challenge(w)
		return
	}
	switch call, ok := l.calls.find(reference{token: r.PathValue("token")}); {
	case !ok:
		http.NotFound(w, r)
	case r.Method == http.MethodPost:
		if request, ok := readLocationRequest(w, r); ok {
			l.answerHELD(w, psap, request, call, "") // 3.1: never a further location URI
		}
	case len(call.locations) == 0 || r.Header.Get("Accept") == held.MediaType:
		l.answerHELD(w, psap, held.Request{}, call, "")
	default: // 3.2
		l.logFetch(psap, call)
		reply(w, location.MediaType, location.Presence(anonymous, call.at, call.locations...).Document())
	}
}

// readLocationRequest answers the request itself if it fails.
func readLocationRequest(w http.ResponseWriter, r *http.Request) (held.Request, bool) {
	body, ok := readBody(w, r)
	if !ok {
		return held.Request{}, false
	}
	request, err := held.ParseRequest(body)
	if errors.Is(err, held.ErrNotRequest) {
		refuse(w, held.UnsupportedMessage, err.Error())
	} else if err != nil {
		refuse(w, held.XMLError, err.Error())
	}
	return request, err == nil
}

// answerHELD gives the types of location that are asked for. If there is none of them and the request is not exact,
// it gives what there is (RFC 5985 6.2).
func (l *LRF) answerHELD(w http.ResponseWriter, psap string, request held.Request, call callLocation, uri string) {
	if len(call.locations) == 0 {
		refuse(w, held.LocationUnknown, "nothing is known of where the caller is")
		return
	}
	var available []held.Type
	for _, place := range call.locations {
		available = append(available, typeOf(place))
	}
	if uri != "" {
		available = append(available, held.LocationURI)
	}
	types, complete := chooseTypes(request.Types, available)
	if request.Exact && !complete {
		refuse(w, held.CannotProvideLIType, "the caller's location is not known in that form")
		return
	}
	// The URI lasts at least the hold time, unless the call has ended already.
	response := held.Response{Entity: anonymous, Timestamp: call.at, Expires: time.Now().Add(l.policy.Load().HoldTime)}
	for _, t := range types {
		if t == held.LocationURI {
			response.URIs = []string{uri}
		} else {
			response.Locations = append(response.Locations, call.locations[slices.Index(available, t)])
		}
	}
	l.logFetch(psap, call)
	reply(w, held.MediaType, response.Marshal())
}

// chooseTypes keeps the order of the request, and reports whether all that it names is available.
func chooseTypes(asked, available []held.Type) (chosen []held.Type, complete bool) {
	if len(asked) == 0 || slices.Contains(asked, held.Any) {
		return available, true
	}
	complete = true
	for _, t := range asked {
		if !slices.Contains(available, t) {
			complete = false
		} else if !slices.Contains(chosen, t) {
			chosen = append(chosen, t)
		}
	}
	if chosen == nil {
		return available, false
	}
	return chosen, complete
}

func typeOf(l location.Location) held.Type {
	if l.Shape == location.ShapeCivic {
		return held.Civic
	}
	return held.Geodetic
}

func refuse(w http.ResponseWriter, code held.Code, message string) {
	reply(w, held.MediaType, (&held.Error{Code: code, Message: message}).Marshal())
}

func (l *LRF) logFetch(psap string, call callLocation) {
	l.log.Info("a PSAP fetched a location", "psap", psap, "icid", call.icid)
}
