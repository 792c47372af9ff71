package pcc

import (
	"context"
	"errors"
	"maps"
	"slices"
)

// authorisedFlows is what the policy function has authorised: the number of flows, by component number.
type authorisedFlows map[int]int

// changes returns what to send to get from the authorised state to media. It removes only flows that are authorised.
func (g authorisedFlows) changes(media Media) Media {
	var components []Component
	for _, c := range media.Components {
		held := g[c.Number]
		if c.Status == Removed && held == 0 {
			continue
		}
		for c.Status != Removed && len(c.Flows) < held {
			c.Flows = append(slices.Clip(c.Flows), Flow{Number: len(c.Flows) + 1})
		}
		components = append(components, c)
	}
	// The offer that added these was withdrawn.
	for _, number := range slices.Sorted(maps.Keys(g)) {
		if !slices.ContainsFunc(media.Components, func(c Component) bool { return c.Number == number }) {
			components = append(components, Component{Number: number, Status: Removed})
		}
	}
	return Media{components, media.Preliminary}
}

// with returns the state after the policy function has accepted changes.
func (g authorisedFlows) with(changes Media) authorisedFlows {
	next := authorisedFlows{}
	maps.Copy(next, g)
	for _, c := range changes.Components {
		delete(next, c.Number)
		for _, flow := range c.Flows {
			if len(flow.Descriptions) > 0 {
				next[c.Number]++
			}
		}
	}
	return next
}

// authorise asks for media and, if that is refused, for its audio alone: Open5GS fails a whole request for one
// text stream. It returns what it asked for last.
func authorise(ctx context.Context, app AppSession, media Media) (Report, Media, error) {
	report, err := app.Authorise(ctx, media)
	if !mayRetryWithLess(err) {
		return report, media, err
	}
	audio := media
	audio.Components = slices.DeleteFunc(slices.Clone(media.Components), func(c Component) bool { return c.Type != "audio" })
	if len(audio.Components) == 0 || len(audio.Components) == len(media.Components) {
		return report, media, err
	}
	report, err = app.Authorise(ctx, audio)
	return report, audio, err
}

// mayRetryWithLess reports whether err is a refusal that a smaller request might avoid.
func mayRetryWithLess(err error) bool {
	refusal, ok := errors.AsType[Refusal](err)
	return ok && !refusal.Final
}
