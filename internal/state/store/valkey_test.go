package store

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
)

func at(r *testenv.Redis) Settings { return Settings{Valkey: Valkey{Addrs: []string{r.Addr}}} }

// expectShared checks that a standby follows a node, and that a node started later loads the same.
func expectShared(t *testing.T, s Settings) (active, standby *node) {
	t.Helper()
	active, standby = open(t, s), open(t, s)
	active.awaitWritten()
	active.fill(1200, 10) // more than one page of SCAN
	active.putForever("key:token", "")
	standby.awaitState(active.state())
	active.put("dialog:1", "changed")
	active.delete("dialog:2")
	standby.awaitState(active.state())
	late := open(t, s)
	late.expect(active.state())
	late.Close()
	if applied := active.records(); len(applied) > 0 {
		t.Errorf("a node was told of %d of its own changes", len(applied))
	}
	return active, standby
}

func TestNodesShareASingleServer(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	expectShared(t, at(r))
	if ttl, _ := strconv.Atoi(r.Do("TTL", "mayday:dialog:1")); ttl < 3500 || ttl > 3600 {
		t.Errorf("a record for an hour lives %d s", ttl)
	}
	if ttl := r.Do("TTL", "mayday:key:token"); ttl != "-1" {
		t.Errorf("a record for ever lives %s s", ttl)
	}
}

func TestAServerIsReachedOverTLS(t *testing.T) {
	t.Parallel()
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	file, port, roots := fileWith(t, both).File, testenv.FreePort(t), x509.NewCertPool()
	roots.AppendCertsFromPEM(both)
	r := testenv.StartRedis(t, "--tls-port", port, "--tls-cert-file", file, "--tls-key-file", file, "--tls-auth-clients", "no")

	n := open(t, Settings{Valkey: Valkey{Addrs: []string{"127.0.0.1:" + port}, TLS: &tls.Config{RootCAs: roots}}})
	n.put("dialog:a", "1")
	n.awaitWritten()
	open(t, at(r)).expect(n.state())
}

func TestNodesShareAClusterAndRefillAMasterThatComesBackEmpty(t *testing.T) {
	t.Parallel()
	var masters []*testenv.Redis
	for _, slots := range [][2]string{{"0", "5000"}, {"5001", "10000"}, {"10001", "16383"}} {
		bus := testenv.FreePort(t)
		r := testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus, "--appendonly", "no")
		r.Do("CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1])
		for _, other := range masters {
			other.Do("CLUSTER", "MEET", "127.0.0.1", r.Port, bus)
		}
		masters = append(masters, r)
	}
	for _, r := range masters {
		awaitAnswer(t, r, "cluster_state:ok", "CLUSTER", "INFO")
	}
	active, standby := expectShared(t, at(masters[0]))
	size := masters[1].Do("DBSIZE")
	masters[1].Restart()
	awaitAnswer(t, masters[1], size, "DBSIZE")
	active.put("dialog:1", "after")
	standby.awaitState(active.state())
	open(t, at(masters[2])).expect(active.state())
}

func TestNodesFollowASentinelsFailover(t *testing.T) {
	t.Parallel()
	master := testenv.StartRedis(t, "--repl-diskless-sync-delay", "0", "--appendonly", "no")
	replica := testenv.StartRedis(t, "--replicaof", "127.0.0.1", master.Port, "--appendonly", "no")
	awaitAnswer(t, replica, "master_link_status:up", "INFO", "replication")
	sentinel := testenv.StartRedis(t, "--sentinel")
	sentinel.Do("SENTINEL", "MONITOR", "main", "127.0.0.1", master.Port, "1")
	s := at(sentinel)
	s.Valkey.SentinelMaster = "main"
	s.Valkey.Username, s.Valkey.Password = "mayday", "secret" // which the Sentinel does not know
	for _, r := range []*testenv.Redis{master, replica} {
		r.Do("ACL", "SETUSER", "mayday", "on", ">secret", "~mayday:*", "&mayday:*", "+@all")
	}
	active, standby := expectShared(t, s)

	awaitAnswer(t, sentinel, "master-link-status\nok", "SENTINEL", "REPLICAS", "main")
	master.Kill()
	active.put("dialog:1", "during")
	active.delete("dialog:3")
	if answer := sentinel.Do("SENTINEL", "FAILOVER", "main"); answer != "OK" {
		t.Fatal(answer)
	}
	standby.awaitState(active.state())
	open(t, at(replica)).expect(active.state())
}

func awaitAnswer(t *testing.T, r *testenv.Redis, want string, command ...string) {
	t.Helper()
	for deadline := time.Now().Add(15 * time.Second); !strings.Contains(r.Do(command...), want); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%v gives %q, want %q", command, r.Do(command...), want)
		}
	}
}

// asUser returns settings for a user of its own, so that one node can be cut off.
func asUser(r *testenv.Redis) (s Settings, cutOff, letIn func()) {
	r.Do("ACL", "SETUSER", "standby", "on", ">secret", "~*", "&*", "+@all")
	s = at(r)
	s.Valkey.Username, s.Valkey.Password = "standby", "secret"
	cutOff = func() {
		r.Do("ACL", "SETUSER", "standby", "off")
		r.Do("CLIENT", "KILL", "USER", "standby")
	}
	return s, cutOff, func() { r.Do("ACL", "SETUSER", "standby", "on") }
}

func TestANodeThatWasCutOffLearnsWhatItMissedAndKeepsWhatItDid(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	s, cutOff, letIn := asUser(r)
	active, standby := open(t, at(r)), open(t, s)
	active.fill(4, 1)
	standby.put("dialog:own", "1")
	standby.await("five records", func() bool { return len(standby.state()) == 5 && len(active.state()) == 5 })

	cutOff()
	standby.awaitFault()
	active.put("dialog:0", "changed")
	active.delete("dialog:1")
	active.delete("dialog:own")
	active.put("dialog:2", "the active node's")
	active.awaitWritten()
	standby.put("dialog:2", "the standby's")
	letIn()

	want := state{"dialog:0": "changed", "dialog:2": "the standby's", "dialog:3": "3"}
	standby.awaitState(want)
	active.awaitState(want)
	standby.expectOneOutage()
	if applied := len(standby.records()); applied != 4+3 || standby.logged("secret") > 0 {
		t.Errorf("%d records applied, want 4 and then 3; or the password was logged", applied)
	}
}

func TestWhatAServerLosesIsWrittenBack(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ before, lose func(*testenv.Redis) }{
		"restarted empty":         {func(*testenv.Redis) {}, (*testenv.Redis).Restart},
		"restarted from old data": {func(r *testenv.Redis) { r.Do("SAVE") }, (*testenv.Redis).Restart},
		"flushed":                 {func(*testenv.Redis) {}, func(r *testenv.Redis) { r.Do("FLUSHALL") }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := testenv.StartRedis(t, "--appendonly", "no")
			gone, n := open(t, at(r)), open(t, at(r))
			n.put("dialog:changed", "old")
			n.awaitWritten()
			c.before(r)
			gone.putForever("key:token", "1")
			gone.put("dialog:theirs", "1")
			gone.Close()
			n.put("dialog:changed", "new")
			n.put("dialog:own", "1")
			n.awaitWritten()
			want := state{"key:token": "1", "dialog:theirs": "1", "dialog:changed": "new", "dialog:own": "1"}
			n.awaitState(want)

			c.lose(r)
			n.expectOneOutage()
			n.expect(want)
			delete(want, "dialog:theirs")
			open(t, at(r)).expect(want)
		})
	}
}

func TestWhatWasDeletedStaysSoWhenAServerComesBackWithOldData(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t, "--appendonly", "no")
	n, standby := open(t, at(r)), open(t, at(r))
	n.fill(3, 1)
	n.awaitWritten()
	r.Do("SAVE")
	n.delete("dialog:0")
	n.delete("dialog:1")
	n.awaitWritten()
	n.put("dialog:1", "again")
	n.awaitWritten()
	want := state{"dialog:1": "again", "dialog:2": "2"}
	standby.awaitState(want)

	r.Restart()
	n.expectOneOutage()
	n.expect(want)
	open(t, at(r)).expect(want)
	standby.expectOneOutage()
	standby.awaitState(want)
}

func TestADeleteDuringARestartReachesANodeThatReturnsLater(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	s, _, _ := asUser(r)
	active, standby := open(t, at(r)), open(t, s)
	active.fill(2, 1)
	standby.awaitState(active.state())
	r.Kill()
	active.awaitFault()
	active.delete("dialog:0")
	r.Restart() // without the standby's user
	active.awaitWritten()
	asUser(r)
	standby.awaitState(state{"dialog:1": "1"})
}

func TestNodesThatWriteTheSameKeysAgreeInTheEnd(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	a, b := open(t, at(r)), open(t, at(r))
	for i := range 50 {
		a.put(fmt.Sprint("dialog:", i), "a")
		b.put(fmt.Sprint("dialog:", i), "b")
	}
	a.awaitWritten()
	b.awaitWritten()
	stored := open(t, at(r)).state()
	a.awaitState(stored)
	b.awaitState(stored)
}

func TestWritesCatchUpWithAServerThatWasFullOrHung(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ fail, mend func(*testenv.Redis) }{
		"full": {
			func(r *testenv.Redis) { r.Do("CONFIG", "SET", "maxmemory", "1") },
			func(r *testenv.Redis) { r.Do("CONFIG", "SET", "maxmemory", "0") },
		},
		"hung": {
			func(r *testenv.Redis) { r.Signal(syscall.SIGSTOP) },
			func(r *testenv.Redis) { r.Signal(syscall.SIGCONT) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := testenv.StartRedis(t)
			n := open(t, at(r))
			c.fail(r)
			n.fill(10, 1)
			n.awaitFault()
			n.delete("dialog:0")
			c.mend(r)
			n.awaitWritten()
			n.expectOneOutage()
			open(t, at(r)).expect(n.state())
		})
	}
}

func TestAKeyspaceOfALaterFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	r.Do("SET", "mayday:format", "2 x")
	n := open(t, at(r))
	n.put("dialog:a", "1")
	n.Close()
	if h, keys := n.Health(), r.Do("DBSIZE"); !errors.Is(h.Err, errLaterFormat) || keys != "1" {
		t.Errorf("health %+v, %s keys", h, keys)
	}
}

func TestOtherPrefixesAndDamagedValuesAreIgnored(t *testing.T) {
	t.Parallel()
	r := testenv.StartRedis(t)
	s := at(r)
	s.Valkey.Prefix = "lab[1]"
	for value, s := range map[string]Settings{"default": at(r), "lab": s} {
		n := open(t, s)
		n.put("dialog:"+value, value)
		n.Close()
	}
	r.Do("SET", "lab[1]:dialog:damaged", strings.Repeat("x", 40))
	r.Do("LPUSH", "lab[1]:dialog:list", "x")
	n := open(t, s)
	if got := n.state(); !maps.Equal(got, state{"dialog:lab": "lab"}) || n.logged("count=2") != 1 {
		t.Errorf("loaded %v, and reported the damage %d times", got, n.logged("count=2"))
	}
}
