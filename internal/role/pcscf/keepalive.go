package pcscf

import (
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// keepAlive asks a phone behind a NAT for keep-alives, in the responses to a request that registers it or begins a
// dialog. RFC 6223 4.4 leaves the request itself as it is.
func (p *PCSCF) keepAlive() proxy.Interceptor {
	return proxy.Interceptor{Response: func(res *proxy.Response) proxy.Verdict {
		if req := res.Request; fromPhone(req) && req.Token == nil && (req.Method == sip.MethodRegister || !req.Method.Standalone()) {
			p.policyOf(req).askForKeepAlives(req, res.Message)
		}
		return proxy.Continue()
	}}
}

// askForKeepAlives gives "keep" a value, if the phone has offered it.
func (p *Policy) askForKeepAlives(req *proxy.Request, res *sip.Message) {
	if !req.Via.Params.Has("keep") || !req.BehindNAT() {
		return
	}
	if via, err := sip.ParseVia(res.Header.First(sip.Via)); err == nil {
		via.Params = via.Params.With("keep", sip.Seconds(p.KeepInterval))
		res.Header.SetFirst(sip.Via, via.String())
	}
}
