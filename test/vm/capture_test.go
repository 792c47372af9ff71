//go:build long && linux

package vm

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Nothing here uses package ipsec: the keys are worked out from TS 33.203 annex I, and from what is in the capture.

const (
	captureFile                    = "capture.pcap"
	pcapHeader, pcapRecord, ethLen = 24, 16, 14
)

// startCapture records the cable and loopback, on which the home network's challenges still have their keys.
// The socket keeps all packets until the returned function reads them.
func startCapture(t *testing.T) (stop func()) {
	const allProtocols = unix.ETH_P_ALL << 8 // in network byte order
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, allProtocols)
	must(t, err)
	must(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20))
	return func() {
		defer unix.Close(socket)
		const magic, version, ethernet = 0xa1b2c3d4, 4<<16 | 2, 1
		frame := make([]byte, 1<<17)
		file, _ := binary.Append(nil, binary.LittleEndian, []uint32{magic, version, 0, 0, uint32(len(frame)), ethernet})
		for n, err := unix.Read(socket, frame); err == nil; n, err = unix.Read(socket, frame) {
			file, _ = binary.Append(file, binary.LittleEndian, []uint32{0, 0, uint32(n), uint32(n)})
			file = append(file, frame[:n]...)
		}
		must(t, os.WriteFile(filepath.Join(outbox, captureFile), file, 0o600))
	}
}

// authentication is what the clear part of the capture says about one set.
type authentication struct {
	ck, ik, alg, ealg string
	spis              []uint32
}

// dissect returns the given fields of each packet that passes a display filter.
type dissect func(options []string, filter string, fields ...string) [][]string

func checkCapture(t *testing.T, tshark, file string) {
	var read dissect = func(options []string, filter string, fields ...string) (rows [][]string) {
		args := append([]string{"-n", "-r", file, "-Y", filter, "-T", "fields", "-d", "tcp.port==5100-5106,sip", "-d", "udp.port==5100-5106,sip"}, options...)
		for _, field := range fields {
			args = append(args, "-e", field)
		}
		for line := range strings.Lines(string(run(t, tshark, args...))) {
			rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
		}
		return rows
	}
	all := authenticationsIn(read)
	if len(all) != len(trials()) {
		t.Fatalf("the capture has %d authentications", len(all))
	}
	t.Run("no key and nothing unprotected is on the cable", func(t *testing.T) {
		const cable = "(ip.addr == " + phone4 + " || ipv6.addr == " + phone6 + ")"
		filter := "(tcp || udp) && !(tcp.port == 5060 || udp.port == 5060)"
		for _, a := range all {
			filter += fmt.Sprintf(` || frame contains "%s" || frame contains "%s"`, a.ck, a.ik)
		}
		if rows := read(nil, cable+" && ("+filter+")", "frame.number", "_ws.col.Info"); len(rows) > 0 {
			t.Errorf("found %q", rows)
		}
	})
	t.Run("tshark decrypts and authenticates every packet", func(t *testing.T) { decrypt(t, read, all) })
	t.Run("AES-GMAC, which tshark lacks, verifies by RFC 4543", func(t *testing.T) { verifyGMAC(t, file, all) })
}

func authenticationsIn(read dissect) (all []*authentication) {
	byCall := map[string]*authentication{}
	for _, row := range read(nil, `sip.CSeq.method == "REGISTER"`, "sip.Call-ID", "sip.WWW-Authenticate", "sip.Security-Client", "sip.Security-Server") {
		a := byCall[row[0]]
		if a == nil {
			a = &authentication{}
			byCall[row[0]], all = a, append(all, a)
		}
		for _, param := range regexp.MustCompile(`\b(ck|ik|alg|ealg|spi-[cs])="?([\w-]+)`).FindAllStringSubmatch(strings.Join(row[1:], " "), -1) {
			if target := map[string]*string{"ck": &a.ck, "ik": &a.ik, "alg": &a.alg, "ealg": &a.ealg}[param[1]]; target != nil {
				*target = param[2]
			} else if spi, _ := strconv.ParseUint(param[2], 10, 32); !slices.Contains(a.spis, uint32(spi)) {
				a.spis = append(a.spis, uint32(spi))
			}
		}
	}
	return all
}

// salt returns the last 32 bits of the key derivation function of TS 33.220 B.2, for its input string.
func (a *authentication) salt(s string) []byte {
	key, _ := hex.DecodeString(a.ck + a.ik)
	kdf := hmac.New(sha256.New, key)
	kdf.Write([]byte(s))
	return kdf.Sum(nil)[28:]
}

// asTsharkSA returns the last four columns of tshark's table of security associations.
func (a *authentication) asTsharkSA() string {
	encryption := map[string]string{
		"null":         `"NULL",""`,
		"aes-cbc":      `"AES-CBC [RFC3602]","0x` + a.ck + `"`,
		"des-ede3-cbc": `"TripleDES-CBC [RFC2451]","0x` + a.ck + a.ck[:16] + `"`,
		"aes-gcm":      `"AES-GCM with 16 octet ICV [RFC4106]","0x` + a.ck + hex.EncodeToString(a.salt("\x59AES_GCM_SALT\x00\x0c")) + `"`,
	}
	integrity := map[string]string{
		"null":          `"NULL",""`,
		"hmac-md5-96":   `"HMAC-MD5-96 [RFC2403]","0x` + a.ik + `"`,
		"hmac-sha-1-96": `"HMAC-SHA-1-96 [RFC2404]","0x` + a.ik + `00000000"`,
	}
	return encryption[a.ealg] + "," + integrity[a.alg]
}

func decrypt(t *testing.T, read dissect, all []*authentication) {
	options := []string{"-o", "esp.enable_encryption_decode:TRUE", "-o", "esp.enable_authentication_check:TRUE"}
	bySPI, carried := map[string]*authentication{}, map[*authentication]string{}
	for _, a := range all {
		for _, spi := range a.spis {
			name := fmt.Sprintf("0x%08x", spi)
			bySPI[name] = a
			if a.alg != "aes-gmac" {
				for _, family := range []string{"IPv4", "IPv6"} {
					options = append(options, "-o", fmt.Sprintf(`uat:esp_sa:"%s","*","*","%s",%s`, family, name, a.asTsharkSA()))
				}
			}
		}
	}
	for _, row := range read(options, "esp && !icmp && !icmpv6", "esp.spi", "esp.icv_good", "sip.Method", "sip.Status-Code", "sip.CSeq.method") {
		if a := bySPI[row[0]]; a == nil || a.alg != "aes-gmac" && row[1] != "1" && row[1] != "True" {
			t.Errorf("a packet is not authentic: %q of %+v", row, a)
		} else if row[4] != "" {
			carried[a] += fmt.Sprintf("%s%s/%s ", row[2], row[3], row[4])
		}
	}
	for i, a := range all {
		if c := trials()[i]; a.alg != c.alg || a.ealg != c.ealg {
			t.Errorf("%+v has used %s and %s", c, a.alg, a.ealg)
		}
		for _, message := range []string{"REGISTER/REGISTER", "200/REGISTER", "INVITE/INVITE", "200/INVITE", "ACK/ACK", "BYE/BYE", "200/BYE"} {
			if a.alg != "aes-gmac" && !strings.Contains(carried[a], message) {
				t.Errorf("%s with %s has carried %s, and no %s", a.alg, a.ealg, carried[a], message)
			}
		}
	}
}

// verifyGMAC reads the packets of its trial, which is on IPv4, that were not fragmented.
func verifyGMAC(t *testing.T, file string, all []*authentication) {
	data, err := os.ReadFile(file)
	must(t, err)
	verified := 0
	for data = data[pcapHeader:]; len(data) > 0; {
		size := int(binary.LittleEndian.Uint32(data[8:]))
		ip := data[pcapRecord+ethLen : pcapRecord+size]
		data = data[pcapRecord+size:]
		if ip[0] != 0x45 || ip[9] != unix.IPPROTO_ESP || binary.BigEndian.Uint16(ip[6:])&0x3fff != 0 {
			continue
		}
		esp := ip[20:]
		for _, a := range all {
			if a.alg != "aes-gmac" || !slices.Contains(a.spis, binary.BigEndian.Uint32(esp)) {
				continue
			}
			key, _ := hex.DecodeString(a.ik)
			block, _ := aes.NewCipher(key)
			gcm, _ := cipher.NewGCM(block)
			nonce, signed := append(a.salt("\x58AES_GMAC_SALT\x00\x0d"), esp[8:16]...), esp[:len(esp)-gcm.Overhead()]
			verified++
			if !bytes.HasSuffix(esp, gcm.Seal(nil, nonce, nil, signed)) {
				t.Errorf("packet %x is not authentic", esp[:8])
			}
		}
	}
	if verified < 6 {
		t.Errorf("only %d packets have AES-GMAC", verified)
	}
}
