package proxy

import "slices"

// hook names one of an Interceptor's hooks.
type hook uint8

const (
	requestHook hook = iota
	inDialogHook
	ownDialogHook
	attemptHook
	failureHook
	exhaustedHook
	responseHook
	doneHook
	restoredHook
	endHook
	noHook
)

// allows reports whether a hook may return a verdict.
func (h hook) allows(v Verdict) bool {
	allowed := actSuspend
	switch h {
	case requestHook, inDialogHook, ownDialogHook:
		allowed |= actAnswer | actIgnore
	case attemptHook:
		allowed |= actAnswer | actFailOver
	case failureHook:
		allowed |= actAnswer | actFailOver | actRetry
	case exhaustedHook:
		allowed |= actAnswer
	}
	return v.action&^allowed == 0 && (v.action&(actAnswer|actRetry) == 0 || v.message != nil)
}

// chains has, for each hook, the interceptors that set it, in the order in which they are called.
type chains [noHook + 1][]*Interceptor

func newChains(interceptors ...Interceptor) *chains {
	var c chains
	for n := range interceptors {
		i := &interceptors[n]
		for h, isSet := range [...]bool{
			requestHook: i.Request != nil, inDialogHook: i.InDialog != nil, ownDialogHook: i.OwnDialog != nil,
			attemptHook: i.Attempt != nil, failureHook: i.Failure != nil, exhaustedHook: i.Exhausted != nil,
			responseHook: i.Response != nil, doneHook: i.Done != nil, restoredHook: i.Restored != nil, endHook: i.End != nil,
		} {
			if isSet {
				c[h] = append(c[h], i)
			}
		}
	}
	for _, h := range [...]hook{failureHook, exhaustedHook, responseHook} {
		slices.Reverse(c[h])
	}
	return &c
}
