package gate

import (
	"bytes"
	"maps"
	"net/http"
)

// recording holds a whole answer, so that one that breaks off or is declined never reaches the caller.
type recording struct {
	bytes.Buffer
	header http.Header
	status int
}

func newRecording() *recording { return &recording{header: http.Header{}, status: http.StatusOK} }

func record(response *http.Response) (*recording, error) {
	answer := &recording{header: response.Header, status: response.StatusCode}
	if _, err := answer.ReadFrom(response.Body); err != nil {
		return nil, err
	}
	answer.header.Del("Content-Length")
	for name, values := range response.Trailer {
		answer.header[http.TrailerPrefix+name] = values
	}
	return answer, nil
}

func (r *recording) Header() http.Header    { return r.header }
func (r *recording) WriteHeader(status int) { r.status = status }

func (r *recording) replay(w http.ResponseWriter) {
	maps.Copy(w.Header(), r.header)
	w.WriteHeader(r.status)
	_, _ = r.WriteTo(w)
}
