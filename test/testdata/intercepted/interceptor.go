package main

import (
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/proxy"
)

type trunk struct {
	subject string // of the INVITE
	offset  uint32 // how far the PSAP's CSeq is ahead of the caller's
}

var state = proxy.Attachment[trunk]{
	Name:  "t",
	Store: func(t *trunk, c *codec.Coder) { codec.String(c, 1, &t.subject) },
	Token: func(t *trunk, c *codec.Coder) { codec.Uint(c, 1, &t.offset) },
}

var example = proxy.Interceptor{
	Failure: func(res *proxy.Response) proxy.Verdict {
		req := res.Sent()
		signed := auth.NewClient(auth.Account{Username: "campus", Password: "secret"}).Answer(req, res.Message)
		if !signed || state.Get(res.Request.Session) != nil {
			return proxy.Continue()
		}
		state.Set(res.Request.Session, &trunk{strings.Clone(req.Header.Get("Subject")), 1})
		req.Header.Set(sip.CSeq, sip.Sequence{Number: res.Request.CSeq.Number + 1, Method: req.Method}.String())
		return proxy.Retry(req)
	},
	Response: func(res *proxy.Response) proxy.Verdict {
		if res.Status != sip.StatusOK || res.Body == "" {
			return proxy.Continue()
		}
		edit := func() proxy.Verdict {
			res.SetBody(res.Header.Get(sip.ContentType), res.Body+"a=held\r\n")
			return proxy.Continue()
		}
		wait := func(resume func(proxy.Step)) { time.AfterFunc(50*time.Millisecond, func() { resume(edit) }) }
		return proxy.Suspend(10*time.Second, wait, proxy.Continue)
	},
	InDialog: func(req *proxy.Request) proxy.Verdict {
		if t := state.Get(req.Session); t != nil && req.ByCaller() {
			req.Header.Set(sip.CSeq, sip.Sequence{Number: req.CSeq.Number + t.offset, Method: req.Method}.String())
			req.Header.Set("Subject", "Re: "+t.subject)
		}
		return proxy.Continue()
	},
}
