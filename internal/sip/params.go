package sip

import (
	"iter"
	"strconv"
	"strings"
	"time"
)

// Params is the parameters of a URI or of a field's value as they were written: empty, or starting with a semicolon.
// Names are compared without regard to case.
type Params string

// CutParams splits a value such as a media type into its first part and its parameters.
func CutParams(value string) (string, Params) {
	first, _ := cutOutside(value, ';')
	return trim(first), Params(value[len(first):])
}

// All yields the name and value of each parameter. A quoted value keeps its quotes.
func (p Params) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := strings.TrimPrefix(string(p), ";"); rest != ""; {
			var param string
			param, rest = cutOutside(rest, ';')
			name, value, _ := cut(param, '=')
			name = trim(name)
			if name != "" && !yield(name, trim(value)) {
				return
			}
		}
	}
}

// Get returns a parameter's value, without quotes, and whether the parameter is present.
func (p Params) Get(name string) (string, bool) {
	for n, value := range p.All() {
		if len(n) == len(name) && strings.EqualFold(n, name) {
			return Unquote(value), true
		}
	}
	return "", false
}

// Value returns a parameter's value, without quotes, or "".
func (p Params) Value(name string) string {
	value, _ := p.Get(name)
	return value
}

// Has reports whether a parameter is present, with or without a value.
func (p Params) Has(name string) bool {
	_, ok := p.Get(name)
	return ok
}

// With returns the parameters with one set, in its old place or else at the end. An empty value makes it a flag.
func (p Params) With(name, value string) Params { return p.replace(name, value, true) }

// Without returns the parameters with one removed.
func (p Params) Without(name string) Params {
	if !p.Has(name) {
		return p
	}
	return p.replace(name, "", false)
}

func (p Params) replace(name, value string, wanted bool) Params {
	params := make([]byte, 0, 160)
	for n, v := range p.All() {
		if !strings.EqualFold(n, name) {
			params = appendParam(params, n, v)
		} else if wanted {
			params, wanted = appendParam(params, name, value), false
		}
	}
	if wanted {
		params = appendParam(params, name, value)
	}
	return Params(params)
}

func appendParam(params []byte, name, value string) []byte {
	params = append(append(params, ';'), name...)
	if value == "" {
		return params
	}
	return append(append(params, '='), value...)
}

// ParseInterval reads seconds with parameters, as in Session-Expires. It returns 0 for what is no number.
func ParseInterval(value string) (time.Duration, Params) {
	number, params := CutParams(value)
	seconds, _ := parseUint(number, 1<<32-1)
	return time.Duration(seconds) * time.Second, params
}

// Seconds writes a duration as SIP does.
func Seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
