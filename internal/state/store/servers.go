package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/valkey-io/valkey-go"
)

// connect finds out by itself whether the addresses are a cluster's.
func connect(s Valkey) (valkey.Client, error) {
	dialer := net.Dialer{Timeout: answerTimeout}
	options := valkey.ClientOption{
		InitAddress: slices.Clone(s.Addrs), Username: s.Username, Password: s.Password, TLSConfig: s.TLS,
		Dialer: dialer, ConnWriteTimeout: answerTimeout,
		Sentinel: valkey.SentinelOption{
			MasterSet: s.SentinelMaster, Username: s.Username, Password: s.Password, TLSConfig: s.TLS, Dialer: dialer,
		},
		DisableCache:      true,
		DisableRetry:      true, // a connection that broke has missed notifications, so the worker must hear of it
		PipelineMultiplex: -1,   // one connection a server
	}
	client, err := valkey.NewClient(options)
	if err != nil && s.SentinelMaster != "" && s.Username != "" && strings.Contains(err.Error(), "WRONGPASS") {
		options.Sentinel.Username, options.Sentinel.Password = "", "" // Sentinels often lack their servers' users
		client, err = valkey.NewClient(options)
	}
	return client, redact(err)
}

func do(ctx context.Context, c valkey.Client, command valkey.Completed) valkey.ValkeyResult {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return c.Do(ctx, command)
}

func doMulti(ctx context.Context, c valkey.Client, commands []valkey.Completed) []valkey.ValkeyResult {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return c.DoMulti(ctx, commands...)
}

// hasCode reports whether err is a server's answer that begins with one of the codes.
func hasCode(err error, codes ...string) bool {
	answer, ok := valkey.IsValkeyErr(err)
	if !ok {
		return false
	}
	code, _, _ := strings.Cut(answer.Error(), " ")
	return slices.Contains(codes, code)
}

// redact cuts a server's answer where it begins to quote the command, which may hold a password or a record.
func redact(err error) error {
	if err != nil {
		if before, _, quotes := strings.Cut(err.Error(), ", with args"); quotes {
			return errors.New(before)
		}
	}
	return err
}

// identify returns the masters, and a string that changes whenever they may have lost data: by a restart, by a failover
// to a replica that was behind, or by being emptied.
func (b *valkeyBackend) identify(ctx context.Context) (identity string, masters []valkey.Client, err error) {
	marker, err := b.formatMarker(ctx)
	if err != nil {
		return "", nil, fmt.Errorf("reading %s%s in Valkey: %w", b.prefix, formatKey, err)
	}
	masters, err = mastersOf(ctx, b.client)
	if err != nil {
		return "", nil, fmt.Errorf("finding Valkey's masters: %w", err)
	}
	var runs []string
	for _, master := range masters {
		info, err := do(ctx, master, master.B().Info().Section("server").Build()).ToString()
		if err != nil && !hasCode(err, "NOPERM") { // without INFO, the marker is all that shows a loss
			return "", nil, fmt.Errorf("asking Valkey for its run ID: %w", err)
		}
		_, run, _ := strings.Cut(info, "run_id:")
		run, _, _ = strings.Cut(run, "\r")
		runs = append(runs, run)
	}
	slices.Sort(runs)
	return marker + " " + strings.Join(runs, " "), masters, nil
}

// formatMarker returns PREFIX:format, which holds the format's version and a random word from whoever found it missing.
func (b *valkeyBackend) formatMarker(ctx context.Context) (string, error) {
	c, key := b.client, b.prefix+formatKey
	marker, err := do(ctx, c, c.B().Get().Key(key).Build()).ToString()
	if valkey.IsValkeyNil(err) {
		marker = strconv.Itoa(formatVersion) + " " + rand.Text()
		err = do(ctx, c, c.B().Set().Key(key).Value(marker).Nx().Build()).Error()
		if valkey.IsValkeyNil(err) {
			marker, err = do(ctx, c, c.B().Get().Key(key).Build()).ToString() // another node was first
		}
	}
	if err != nil {
		return "", err
	}
	word, _, _ := strings.Cut(marker, " ")
	switch format, _ := strconv.Atoi(word); {
	case format > formatVersion:
		return "", fmt.Errorf("format %d: %w", format, errLaterFormat)
	case format < 1:
		return "", errors.New("it holds no version, so the prefix is taken to be someone else's")
	}
	return marker, nil
}

// mastersOf returns the servers that together hold every key.
func mastersOf(ctx context.Context, c valkey.Client) ([]valkey.Client, error) {
	if c.Mode() != valkey.ClientModeCluster {
		return []valkey.Client{c}, nil
	}
	ranges, err := do(ctx, c, c.B().ClusterSlots().Build()).ToArray()
	if err != nil {
		return nil, err
	}
	var masters []valkey.Client
	nodes, seen := c.Nodes(), map[string]bool{}
	for _, slots := range ranges {
		addr := masterAddress(slots)
		if seen[addr] {
			continue
		}
		seen[addr] = true
		master := nodeAt(nodes, addr)
		if master == nil {
			return nil, fmt.Errorf("the cluster has a new master, %s", addr)
		}
		masters = append(masters, master)
	}
	return masters, nil
}

// masterAddress reads one range of CLUSTER SLOTS: the first slot, the last, and the master's host and port.
func masterAddress(slots valkey.ValkeyMessage) string {
	fields, _ := slots.ToArray()
	if len(fields) < 3 {
		return "unknown"
	}
	master, _ := fields[2].ToArray()
	if len(master) < 2 {
		return "unknown"
	}
	host, _ := master[0].ToString()
	port, _ := master[1].AsInt64()
	return net.JoinHostPort(host, strconv.FormatInt(port, 10))
}

// nodeAt also takes ":PORT", which is how a node that does not know its own host names itself.
func nodeAt(nodes map[string]valkey.Client, addr string) valkey.Client {
	for known, node := range nodes {
		if known == addr || strings.HasPrefix(addr, ":") && strings.HasSuffix(known, addr) {
			return node
		}
	}
	return nil
}
