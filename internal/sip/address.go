package sip

import (
	"errors"
	"strings"
)

var errAddress = errors.New("not an address")

// Address is a name-addr or an addr-spec with its field's parameters: a value of From, To, Contact, Route and the like.
type Address struct {
	Display string // as written, with any quotes
	URI     string // for ParseURI
	Params  Params
}

// ParseAddress reads one address. Without angle brackets, all parameters belong to the field (RFC 3261 20.10).
func ParseAddress(value string) (Address, error) {
	value = trim(value)
	nameEnd := 0
	if strings.HasPrefix(value, `"`) {
		nameEnd = quotedEnd(value, 0) + 1
		if nameEnd == 0 {
			return Address{}, errAddress
		}
	}
	open := nameEnd + strings.IndexByte(value[nameEnd:], '<')
	if open < nameEnd || strings.Contains(value[nameEnd:open], ";") {
		uri, params := CutParams(value)
		if !strings.Contains(uri, ":") || strings.ContainsAny(uri, " \t,\">") {
			return Address{}, errAddress
		}
		return Address{URI: uri, Params: params}, nil
	}
	uri, params, closed := cut(value[open+1:], '>')
	a := Address{Display: trim(value[:open]), URI: trim(uri), Params: Params(trim(params))}
	if !closed || a.URI == "" || (a.Params != "" && a.Params[0] != ';') || strings.ContainsAny(value[nameEnd:open], `,"`) {
		return Address{}, errAddress
	}
	return a, nil
}

// ParseAddressURI reads the URI of one address.
func ParseAddressURI(value string) (URI, error) {
	a, err := ParseAddress(value)
	if err != nil {
		return URI{}, err
	}
	return ParseURI(a.URI)
}

// String returns the address as a name-addr.
func (a Address) String() string {
	if a.Display == "" {
		return "<" + a.URI + ">" + string(a.Params)
	}
	return a.Display + " <" + a.URI + ">" + string(a.Params)
}

// Tag returns the tag of a From or To value, or "".
func Tag(value string) string {
	a, _ := ParseAddress(value)
	return a.Params.Value("tag")
}
