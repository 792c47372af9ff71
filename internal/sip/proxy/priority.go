package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// classifier returns what tells the transaction layer which requests to shed, or nil.
func (p *Proxy) classifier() transaction.Classifier {
	if p.role.IsEmergency == nil {
		return nil
	}
	return func(req *transaction.Incoming) transaction.Class {
		trusted := req.Source.Side == transport.Access || p.settings.Trusted != nil && p.settings.Trusted(req.Source.Remote.Addr())
		inDialog := req.Method != sip.MethodRegister && sip.Tag(req.Header.Get(sip.To)) != ""
		var token, path *Token
		if inDialog {
			token = p.dialogToken(req)
		}
		if token == nil && req.Source.Side == transport.Core {
			path = p.tokenIn(req, pathScope)
		}
		switch {
		case !trusted:
			return transaction.NewWork
		case token != nil && token.Marks.Emergency, token == nil && p.role.IsEmergency(req, path):
			return transaction.Emergency
		case token != nil, inDialog && req.Source.Side == transport.Core, req.Method == sip.MethodCancel:
			return transaction.Ongoing
		}
		return transaction.NewWork
	}
}

// dialogToken also looks in the Request-URI, where a strict router puts our entry (RFC 3261 16.4).
func (p *Proxy) dialogToken(req *transaction.Incoming) *Token {
	if token := p.tokenIn(req, req.CallID); token != nil {
		return token
	}
	uri, _ := sip.ParseURI(req.RequestURI)
	return p.state(req.Shard).signer.open(uri.User, req.CallID)
}

// tokenIn looks at two routes, since some phones put their outbound proxy above the route set.
func (p *Proxy) tokenIn(req *transaction.Incoming, scope string) *Token {
	seen := 0
	for route := range req.Header.Values(sip.Route) {
		uri, _ := sip.ParseAddressURI(route)
		token := p.state(req.Shard).signer.open(uri.User, scope)
		seen++
		if token != nil || seen == 2 {
			return token
		}
	}
	return nil
}
