package config

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"mayday/internal/state/record"
	"mayday/internal/state/store"
)

// stateFile is named after the configuration, so that several of them can stand in one directory.
func (r *reader) stateFile(dir string) string {
	name := filepath.Base(r.file)
	return filepath.Join(dir, strings.TrimSuffix(name, filepath.Ext(name))+".db")
}

func (r *reader) state(v value) {
	if v.isScalar() {
		scalar(v, choice(map[string]bool{"none": true}))
		r.State = nil
		return
	}
	s := r.State
	v.read(keys{
		"dir": func(v value) {
			dir, _ := scalar(v, r.path)
			s.File = r.stateFile(dir)
		},
		"valkey":          list(&s.Valkey.Addrs, parseHostPort),
		"sentinel_master": one(&s.Valkey.SentinelMaster, parseText),
		"username":        one(&s.Valkey.Username, parseText),
		"password":        one(&s.Valkey.Password, parseText),
		"prefix":          one(&s.Valkey.Prefix, parseText),
		"tls":             func(v value) { s.Valkey.TLS = r.tls(v).Client() },
	})
	if len(s.Valkey.Addrs) == 0 && (s.Valkey.SentinelMaster != "" || s.Valkey.Password != "" || s.Valkey.TLS != nil) {
		v.fail("has settings for Valkey and no server; add a line such as valkey: 127.0.0.1:6379")
	}
}

func (r *reader) defaultState() *store.Settings {
	return &store.Settings{File: r.stateFile(filepath.Join(r.dir, "state"))}
}

func parseHostPort(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || host == "" {
		return "", fmt.Errorf("%q is no host and port; write it like 127.0.0.1:6379", text)
	}
	return text, nil
}

func (r *reader) records(v value) {
	r.Records = &record.FileSettings{Dir: filepath.Join(r.dir, "records")}
	v.read(keys{
		"dir":  one(&r.Records.Dir, r.path),
		"keep": one(&r.Records.Keep, parseRetention),
		"max_size_mb": one(&r.Records.MaxSize, func(text string) (int64, error) {
			megabytes, err := parseCount(text)
			return int64(min(megabytes, 1<<20)) << 20, err
		}),
	})
}

// parseRetention takes days too, since laws count in those.
func parseRetention(text string) (time.Duration, error) {
	number, inDays := strings.CutSuffix(text, "d")
	if !inDays {
		return parseDuration(text)
	}
	days, err := parseCount(strings.TrimSpace(number))
	if err != nil || days > 36500 {
		return 0, errors.New(strconv.Quote(text) + " is no duration; write it like 30d or 12h")
	}
	return time.Duration(days) * 24 * time.Hour, nil
}
