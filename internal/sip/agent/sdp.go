package agent

import (
	"fmt"
	"net/netip"
	"strings"
)

// discardPort stands where a media port must, for an agent that takes no media (RFC 863).
const discardPort = "9"

func sessionLines(local netip.Addr) string {
	family := "IP6"
	if local.Is4() {
		family = "IP4"
	}
	return fmt.Sprintf("v=0\r\no=- 1 1 IN %s %s\r\ns=-\r\nc=IN %[1]s %[2]s\r\nt=0 0\r\n", family, local.WithZone(""))
}

// Offer returns an offer of the speech codecs that VoLTE requires, and of G.711 for PSAPs that have neither.
func Offer(local netip.Addr) string {
	return sessionLines(local) + "m=audio " + discardPort + " RTP/AVP 104 102 8 0\r\nb=AS:80\r\n" +
		"a=rtpmap:104 AMR-WB/16000/1\r\na=rtpmap:102 AMR/8000/1\r\na=inactive\r\n"
}

// answerSDP takes the first format of each stream (RFC 3264 section 6).
func answerSDP(local netip.Addr, offer string) string {
	answer, format := sessionLines(local), ""
	for line := range strings.Lines(offer) {
		switch words := strings.Fields(line); {
		case len(words) >= 4 && strings.HasPrefix(line, "m="):
			format = words[3]
			if words[1] != "0" {
				words[1] = discardPort
			}
			answer += strings.Join(words[:4], " ") + "\r\na=inactive\r\n"
		case len(words) > 1 && (words[0] == "a=rtpmap:"+format || words[0] == "a=fmtp:"+format):
			answer += strings.Join(words, " ") + "\r\n"
		}
	}
	return answer
}
