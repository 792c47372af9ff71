package test

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mayday/internal/base/testenv"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the console")

// browser is a tab of headless Chromium that can reach nothing but loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
	log output // what the page has thrown, or the browser has refused it
}

func openBrowser(t *testing.T) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Tool(t, "chromium", "chromium")), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	limited, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	allocator, release := chromedp.NewExecAllocator(limited, options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(func() { closeTab(); release(); cancel() })
	b := &browser{t: t, ctx: ctx}
	b.do(chromedp.EmulateViewport(1360, 820))
	messages := chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			if err != nil { // the tab has closed
				return
			}
			_, _ = b.log.Write([]byte(message.Text + "\n"))
		}
	}()
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// shows waits until the first element that a selector finds has each text. One that begins with ! must be gone.
func (b *browser) shows(selector string, texts ...string) {
	b.t.Helper()
	deadline := time.Now().Add(40 * time.Second)
	for _, text := range texts {
		for text, unwanted := strings.CutPrefix(text, "!"); ; time.Sleep(50 * time.Millisecond) {
			if has := evaluate[string](b, "document.querySelector(`"+selector+"`)?.textContent ?? ''"); strings.Contains(has, text) != unwanted {
				break
			} else if time.Now().After(deadline) {
				b.t.Fatalf("%s is wrong about %q: %s\n%s", selector, text, has, b.log.String())
			}
		}
	}
}

// click clicks the middle of an element with the mouse.
func (b *browser) click(selector string) {
	b.t.Helper()
	at := evaluate[[2]float64](b, "(r => [r.x + r.width / 2, r.y + r.height / 2])(document.querySelector(`"+selector+"`).getBoundingClientRect())")
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// enter replaces what is in the page's one field, and presses Enter.
func (b *browser) enter(text string) {
	b.t.Helper()
	evaluate[bool](b, "(input => (input.focus(), input.select(), true))(document.querySelector('input'))")
	b.do(chromedp.KeyEvent(text + "\r"))
}

func (b *browser) picture(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644)
	}
	if err != nil {
		b.t.Fatal(err)
	}
}
