package auth

import (
	"strings"

	"mayday/internal/sip"
)

// Value is a value of Authorization or WWW-Authenticate, for an element that passes it on and does not check it.
// Parameters that it does not touch keep their text.
type Value struct {
	Scheme string
	params []string // each "name=value"
}

// ParseValue reads one value.
func ParseValue(value string) Value {
	end := strings.IndexAny(value, " \t,=")
	if end < 0 {
		return Value{Scheme: value}
	} else if value[end] == '=' {
		end = 0 // it has no scheme, and its first parameter must not pass for one
	}
	return Value{value[:end], sip.SplitList(value[end:])}
}

func paramName(param string) string {
	name, _, _ := strings.Cut(param, "=")
	return strings.TrimSpace(name)
}

// Get returns a parameter's value without quotes, or "".
func (v Value) Get(name string) string {
	for _, param := range v.params {
		if strings.EqualFold(paramName(param), name) {
			_, value, _ := strings.Cut(param, "=")
			return sip.Unquote(strings.TrimSpace(value))
		}
	}
	return ""
}

// Count returns how often a parameter occurs.
func (v Value) Count(name string) int { return len(v.params) - len(v.Without(name).params) }

// Without returns the value with a parameter removed.
func (v Value) Without(name string) Value {
	kept := Value{Scheme: v.Scheme}
	for _, param := range v.params {
		if !strings.EqualFold(paramName(param), name) {
			kept.params = append(kept.params, param)
		}
	}
	return kept
}

// With returns the value with a parameter set, in quotes.
func (v Value) With(name, value string) Value {
	v = v.Without(name)
	v.params = append(v.params, name+"="+sip.Quote(value))
	return v
}

func (v Value) String() string {
	return strings.TrimSpace(v.Scheme + " " + strings.Join(v.params, ", "))
}
