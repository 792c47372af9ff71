package cli

import (
	"bytes"
	_ "embed" // for the template
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"

	"mayday/internal/config"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
)

//go:embed init.yaml
var initTemplate string

type initCommand struct {
	PLMN   []string   `name:"plmn" required:"" placeholder:"MCC-MNC" help:"The network's own PLMN, such as 232-01. 001-01 is for tests."`
	Listen netip.Addr `default:"127.0.0.1" placeholder:"IP" help:"The address for handsets and PSAPs (${default})."`
	Home   []string   `placeholder:"URI" help:"The home network's I-CSCF, such as sip:127.0.0.1:4060."`
	PSAP   []string   `name:"psap" default:"sip:psap@127.0.0.1:5090" placeholder:"URI" help:"The PSAP of last resort (${default})."`
	Areas  string     `placeholder:"FILE" help:"Service areas, in GeoJSON. Each gets a PSAP of its own name on the first PSAP's host."`
	Cells  string     `placeholder:"FILE" help:"A table of cells, in CSV."`
	Output string     `short:"o" default:"mayday.yaml" placeholder:"FILE" help:"The file to write (${default}), which must not exist. - is standard output."`

	AreaPSAP string `kong:"-"`
}

func (initCommand) Help() string {
	return `Examples:

    mayday init --plmn 001-01
    mayday init --plmn 232-01 --listen 10.45.0.1 --home sip:10.45.0.2:4060 --areas areas.geojson --cells cells.csv`
}

func (c *initCommand) Run(env *environment) error {
	text, err := c.validConfig()
	if err != nil {
		return err
	}
	if c.Output == "-" {
		_, err = env.stdout.Write(text)
		return err
	}
	file, err := os.OpenFile(c.Output, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("mayday: %s exists; remove it, or name another file with -o", c.Output)
	} else if err != nil {
		return err
	}
	_, err = file.Write(text)
	err = errors.Join(err, file.Close())
	if err == nil {
		fmt.Fprintf(env.stdout, "Wrote %s. Next:\n\n    mayday check -c %[1]s\n    mayday serve -c %[1]s\n", c.Output)
	}
	return err
}

// validConfig returns a configuration that parses. It names the areas' PSAPs by the first property that all features
// have.
func (c *initCommand) validConfig() (text []byte, err error) {
	psap, err := routing.ParsePSAP(c.PSAP[0])
	if err != nil || psap.Tel {
		return nil, exitError{exitUsage, fmt.Sprintf("mayday: --psap: %q is not a SIP URI; write sip:USER@HOST:PORT", c.PSAP[0])}
	}
	c.Areas, c.Cells = c.relativeToOutput(c.Areas), c.relativeToOutput(c.Cells)
	for _, user := range [...]string{"{id}", "{Agency_ID}", "{name}", "{DsplayName}", "area"} {
		c.AreaPSAP = sip.SchemeSIP + ":" + user + "@" + strings.TrimPrefix(psap.Hop.String(), "sip:")
		text, err = c.text()
		if err == nil {
			_, err = config.Parse(c.Output, text)
			if err == nil {
				return text, nil
			}
		}
	}
	return nil, fmt.Errorf("mayday: nothing was written, because it would not work:\n%w", err)
}

// relativeToOutput makes a path relative to the configuration's directory.
func (c *initCommand) relativeToOutput(path string) string {
	if path == "" || filepath.Dir(c.Output) == "." {
		return path
	}
	absolute, _ := filepath.Abs(path)
	dir, _ := filepath.Abs(filepath.Dir(c.Output))
	if relative, err := filepath.Rel(dir, absolute); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return absolute
}

func (c *initCommand) text() ([]byte, error) {
	var text bytes.Buffer
	err := template.Must(template.New("").Funcs(template.FuncMap{
		"quote": strconv.Quote,
		"at":    func(ip netip.Addr, port uint16) string { return strconv.Quote(netip.AddrPortFrom(ip, port).String()) },
		"list": func(values []string) string {
			quoted := make([]string, len(values))
			for i, value := range values {
				quoted[i] = strconv.Quote(value)
			}
			return "[" + strings.Join(quoted, ", ") + "]"
		},
	}).Parse(initTemplate)).Execute(&text, c)
	return text.Bytes(), err
}
