package finder

import (
	"context"
	"errors"
	"net/url"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/held"
)

// fetched is what a location URI gave.
type fetched struct {
	locations []location.Location
	document  []byte // nil if the PIDF-LO came wrapped in HELD
}

// dereference asks by HELD, and by GET if the server does not speak HELD (RFC 6753 3.1 and 3.2).
func (c *client) dereference(ctx context.Context, uri *url.URL) (*fetched, error) {
	request := held.Request{ResponseTime: held.EmergencyRouting, Types: []held.Type{held.Geodetic, held.Civic}}
	body, err := c.do(ctx, exchange{uri, held.MediaType, request.Marshal(), location.MaxDocumentSize})
	if err == nil {
		got, err := readFetched(body)
		if refusal, ok := errors.AsType[*held.Error](err); err == nil || ok && refusal.Code != held.UnsupportedMessage {
			return got, err
		}
	} else if !errors.As(err, new(statusError)) {
		return nil, err
	}
	body, err = c.do(ctx, exchange{uri, location.MediaType + ", " + held.MediaType, nil, location.MaxDocumentSize})
	if err != nil {
		return nil, err
	}
	return readFetched(body)
}

func readFetched(body []byte) (*fetched, error) {
	response, err := held.ParseResponse(body)
	if err != nil {
		return nil, err
	}
	if _, hasAddress := location.Address(response.Locations); !hasAddress {
		if _, _, err := location.Position(response.Locations); err != nil {
			return nil, err
		}
	}
	if !response.Bare {
		body = nil
	}
	return &fetched{response.Locations, body}, nil
}
