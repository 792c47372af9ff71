package config

import (
	"net/url"
	"slices"

	"mayday/internal/psap/finder"
)

// finderKeys are the keys of the routing section that say where a caller's location is looked for.
func finderKeys(s *finder.Settings) keys {
	return keys{
		"sources":                     func(v value) { s.Sources = readSources(v) },
		"deadline":                    one(&s.Deadline, parseDuration),
		"reference_hosts":             list(&s.ReferenceHosts, finder.ParseHost),
		"lost":                        list(&s.LoST, finder.ParseURL),
		"respect_geolocation_routing": one(&s.RespectGeolocationRouting, parseBool),
		"lost_redirects": func(v value) {
			s.LoSTRedirects = map[string]*url.URL{}
			for _, e := range v.entries() {
				name, err := parseDomain(e.name)
				if err != nil {
					e.fail("%v", err)
				}
				s.LoSTRedirects[name], _ = scalar(e.value, finder.ParseURL)
			}
		},
	}
}

func readSources(v value) (sources []finder.Source) {
	byName := map[string]finder.Source{}
	for _, source := range finder.DefaultSources() {
		byName[string(source)] = source
	}
	for _, item := range v.items() {
		source, ok := scalar(item, choice(byName))
		if ok && slices.Contains(sources, source) {
			item.fail("%s is listed twice; keep one of the two", source)
		}
		sources = append(sources, source)
	}
	if sources == nil {
		v.fail("is empty, which would send every call to the default; list the sources, or remove the key for all")
	}
	return sources
}

// warnOfUnusedSources finds settings for a source that routing.sources leaves out.
func warnOfUnusedSources(present map[string]value, s finder.Settings) {
	keyOf := map[finder.Source]string{
		finder.Reference: "reference_hosts", finder.Cell: "cells", finder.AccessPoint: "access_points", finder.Line: "lines",
	}
	for _, source := range finder.DefaultSources() {
		if v, ok := present[keyOf[source]]; ok && s.Sources != nil && !slices.Contains(s.Sources, source) {
			v.warn("is not used; add %s to routing.sources", source)
		}
	}
}
