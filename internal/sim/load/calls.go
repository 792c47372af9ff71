package load

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Calls is calls that are each followed through: placed, held and hung up.
type Calls struct {
	Route
	URI, AccessInfo string
	Rate            float64
	Count           int
	Hold            time.Duration
	// Apart gives each call a port, and so a connection, of its own.
	Apart bool
	// Timeout bounds the set-up, and the hang-up.
	Timeout time.Duration
}

// CallsReport is how they went. The times are from the INVITE to its 200, of the calls that connected.
type CallsReport struct {
	Placed    int     `json:"placed"`
	Connected int     `json:"connected"`
	HungUp    int     `json:"hung_up"`
	MedianMS  float64 `json:"median_ms"`
	P99MS     float64 `json:"p99_ms"`
	MaxMS     float64 `json:"max_ms"`
}

// Run places calls until Count is reached or ctx ends, and waits for those that it has begun.
func (c Calls) Run(ctx context.Context) (report CallsReport, err error) {
	caller, err := NewCaller(c.Route)
	if err != nil {
		return report, err
	}
	defer caller.Close()
	var mu sync.Mutex
	var setUps []time.Duration
	Pace(ctx, c.Rate, c.Count, func(int) {
		attempt, hungUp := c.place(ctx, caller)
		mu.Lock()
		defer mu.Unlock()
		report.Placed++
		if attempt.Err == nil {
			setUps = append(setUps, attempt.Answered)
		}
		if hungUp {
			report.HungUp++
		}
	})
	report.Connected = len(setUps)
	if len(setUps) > 0 {
		slices.Sort(setUps)
		percentile := func(p int) float64 { return float64(setUps[(len(setUps)*p+99)/100-1].Microseconds()) / 1000 }
		report.MedianMS, report.P99MS, report.MaxMS = percentile(50), percentile(99), percentile(100)
	}
	return report, nil
}

// place cuts the hold short when ctx ends, and leaves no call up.
func (c Calls) place(ctx context.Context, caller *Caller) (attempt Attempt, hungUp bool) {
	if c.Apart {
		caller, attempt.Err = NewCaller(c.Route)
		if attempt.Err != nil {
			return attempt, false
		}
		defer caller.Close()
	}
	setUp, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.Timeout)
	defer cancel()
	attempt = caller.Dial(setUp, c.URI, c.AccessInfo)
	if attempt.Err != nil {
		return attempt, false
	}
	select {
	case <-attempt.Call.Ended():
		return attempt, true
	case <-time.After(c.Hold):
	case <-ctx.Done():
	}
	hangUp, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.Timeout)
	defer cancel()
	return attempt, attempt.Call.HangUp(hangUp) == nil
}
