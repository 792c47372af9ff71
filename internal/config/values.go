package config

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

func parseText(text string) (string, error) { return text, nil }

// choice returns a parser for one of a few words.
func choice[T any](words map[string]T) func(string) (T, error) {
	return func(text string) (T, error) {
		chosen, ok := words[strings.ToLower(text)]
		if !ok {
			return chosen, fmt.Errorf("%q is not known; %s", text, suggest(text, slices.Sorted(maps.Keys(words))))
		}
		return chosen, nil
	}
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is not known; use true or false", text)
}

// parseDurationOrZero is for a setting that 0 turns off.
func parseDurationOrZero(text string) (time.Duration, error) {
	const longest = 365 * 24 * time.Hour
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d < 0 || d > longest {
		return 0, fmt.Errorf("%q is no duration; write a number and its unit, such as 500ms, 10s or 1h", text)
	}
	return d, nil
}

func parseDuration(text string) (time.Duration, error) {
	d, err := parseDurationOrZero(text)
	if err == nil && d < time.Millisecond {
		return 0, errors.New("must be 1ms or more; remove the key for the default")
	}
	return d, err
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
	if err != nil || n < 1 {
		return 0, fmt.Errorf("%q is no count; write a whole number from 1 up", text)
	}
	return n, nil
}

// address returns a parser for an IP address and a port. Without a port, it is the given one.
func address(defaultPort uint16) func(string) (netip.AddrPort, error) {
	return func(text string) (netip.AddrPort, error) {
		literal := text
		if host, port, _ := strings.Cut(text, ":"); strings.EqualFold(host, "localhost") {
			literal = strings.TrimSuffix("127.0.0.1:"+port, ":")
		}
		addr, err := netip.ParseAddrPort(literal)
		if ip, ipErr := netip.ParseAddr(strings.Trim(literal, "[]")); ipErr == nil {
			addr, err = netip.AddrPortFrom(ip, defaultPort), nil
		}
		if err != nil {
			return addr, fmt.Errorf(`%q is no IP address and port; write 127.0.0.1:%d, "[::1]:%[2]d", or 0.0.0.0:%[2]d for all addresses`, text, defaultPort)
		}
		return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), nil
	}
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is no address range; write 127.0.0.0/8, or one address", text)
	}
	return prefix.Masked(), nil
}

// parseNextHop reads the URI of another element of the network.
func parseNextHop(text string) (proxy.Target, error) {
	uri, err := sip.ParseNextHop(text)
	return proxy.Target{Hop: uri.Hop(), Route: uri.Route()}, err
}

func parseService(text string) (emergency.Service, error) {
	service, ok := emergency.ParseService(text)
	if !ok {
		return "", fmt.Errorf("%q is no emergency service URN; write urn:service:sos, or a sub-service such as urn:service:sos.fire", text)
	}
	return service, nil
}

func parseDomain(text string) (string, error) {
	uri, err := sip.ParseURI("sip:" + text)
	if err != nil || uri.Host != text {
		return "", fmt.Errorf("%q is no domain name; write it like ims.example.net, with no scheme or port", text)
	}
	return strings.ToLower(strings.TrimSuffix(text, ".")), nil
}
