package nodetest

import (
	"net/http"
	"net/http/httptest"
	"testing/synctest"
)

// handlerTransport gives each request to a handler, with no connection. A slow handler must end with the request's context.
type handlerTransport struct{ handler http.Handler }

func (h handlerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	h.handler.ServeHTTP(recorder, req.Clone(req.Context()))
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}

// AskLRF waits until the node is idle, and gives a request to the LRF's HELD and LoST server.
func (n *Node) AskLRF(req *http.Request) *httptest.ResponseRecorder {
	synctest.Wait()
	recorder := httptest.NewRecorder()
	n.Roles.LRF.HTTPServer().Handler.ServeHTTP(recorder, req)
	return recorder
}
