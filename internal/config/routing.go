package config

import (
	"errors"
	"maps"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
	"mayday/internal/psap/routing/load"
)

func (r *reader) routing(v value) {
	var settings load.Settings
	namedAt := map[string]value{} // by path, so that a fault in a file also points to the line that names it
	file := func(v value) string {
		path, _ := scalar(v, r.path)
		namedAt[path] = v
		return path
	}
	files := func(paths *[]string) func(value) {
		return func(v value) {
			for _, item := range v.items() {
				*paths = append(*paths, file(item))
			}
		}
	}
	known := keys{
		"default":  list(&settings.Default, routing.ParsePSAP),
		"services": func(v value) { settings.Services = readServices(v) },
		"areas": func(v value) {
			for _, item := range v.items() {
				settings.Areas = append(settings.Areas, readAreaFile(item, file))
			}
		},
		"cells":         files(&settings.Cells),
		"civic":         files(&settings.Civic),
		"access_points": files(&settings.AccessPoints),
		"lines":         files(&settings.Lines),
	}
	maps.Copy(known, finderKeys(&r.Finder))
	faults := len(v.doc.faults)
	present := v.read(known)
	warnOfUnusedSources(present, r.Finder)
	requireList(v, present, "default", "the PSAP of last resort, such as default: sip:psap@127.0.0.1:5090")
	if len(v.doc.faults) > faults {
		return
	}
	table, warnings, err := load.Table(settings)
	warn := func(warnings []routing.Warning) {
		for _, w := range warnings {
			namedAt[w.Path].warn("%s", w)
		}
	}
	warn(warnings)
	if err == nil {
		r.checkCountries = func() { warn(table.CheckCountries(r.own.PLMNs)) }
	}
	if fault := (*routing.FileError)(nil); errors.As(err, &fault) {
		namedAt[fault.Path].fail("%v", err)
	} else if err != nil {
		v.fail("%v", err)
	}
	r.Routes = table
}

func readAreaFile(v value, file func(value) string) (area load.AreaFile) {
	if v.isScalar() {
		return load.AreaFile{File: file(v)}
	}
	present := v.read(keys{
		"file":    func(v value) { area.File = file(v) },
		"psap":    list(&area.PSAP, func(text string) (string, error) { return text, load.CheckTemplate(text) }),
		"service": one(&area.Service, parseService),
	})
	requireList(v, present, "file", "the GeoJSON file, such as file: areas.geojson")
	return area
}

func readServices(v value) map[emergency.Service][]routing.PSAP {
	services := map[emergency.Service][]routing.PSAP{}
	for _, e := range v.entries() {
		var psaps []routing.PSAP
		list(&psaps, routing.ParsePSAP)(e.value)
		service, err := parseService(e.name)
		switch _, twice := services[service]; {
		case err != nil:
			e.fail("%v", err)
		case service == emergency.SOS:
			e.fail("is no sub-service; list its PSAPs under routing.default")
		case twice:
			e.fail("is set twice; keep one of the two")
		case len(e.items()) == 0:
			e.fail("has no PSAP; give one or remove the key")
		}
		services[service] = psaps
	}
	return services
}
