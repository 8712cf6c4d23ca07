// Package remote connects the command line to a cluster, and remembers how.
//
// A connection is an HTTP client and its base URL: plain HTTP to a dev cluster, and otherwise
// mutual TLS to any of the controllers. What is remembered is a file of credentials, which
// commands use when they are given no other.
package remote

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

// Connection is the way to a cluster.
type Connection struct {
	Client  *http.Client
	BaseURL string
	// Controllers are the addresses that it tries.
	Controllers []string
	// Credentials is nil for a dev cluster.
	Credentials *pki.Credentials
}

// Connect reaches the cluster at addr: the http:// URL of a dev cluster, or controllers' addresses
// with commas between. Without addr or path, it takes the remembered ones.
func Connect(addr, path string) (*Connection, error) {
	if strings.HasPrefix(addr, "http://") {
		return plain(addr)
	}
	remembered := path == ""
	if remembered {
		path = RememberedPath()
	}
	file, err := pki.ReadFile(path)
	if remembered && errors.Is(err, fs.ErrNotExist) {
		if dev, err := plain("http://" + addr); err == nil {
			return dev, nil
		}
		return nil, errors.New("no cluster is known: give --addr with the URL that 'vcsched dev' prints, or run 'vcsched login FILE' with credentials from an administrator")
	} else if err != nil {
		return nil, err
	}
	controllers := file.Controllers
	if addr != "" {
		if controllers, err = ParseAddresses(addr); err != nil {
			return nil, err
		}
	} else if len(controllers) == 0 {
		return nil, fmt.Errorf("%s names no controller: give --addr", path)
	}
	client := mtls.NewEndpoint(file.Credentials).Client(identity.Identity{Role: identity.Controller}, func() []string { return controllers })
	client.Transport = advised{client.Transport}
	// A node keeps its own file up to date.
	if file.Role.IsPerson() {
		client.Transport = &upkeep{next: client.Transport, path: path, file: file}
	}
	return &Connection{client, mtls.BaseURL, controllers, file.Credentials}, nil
}

// ParseAddresses reads controllers' addresses, with commas between.
func ParseAddresses(list string) ([]string, error) {
	var addresses []string
	for text := range strings.SplitSeq(list, ",") {
		address, err := config.Address(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "https://"), "/"), config.ControllerPort)
		if err != nil {
			return nil, err
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func plain(addr string) (*Connection, error) {
	parsed, err := url.Parse(addr)
	if err != nil {
		return nil, err
	}
	if host := parsed.Hostname(); host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("%.80q: plain http is only for 'vcsched dev', on loopback; use https:// for a cluster", addr)
	}
	client := &http.Client{
		Transport:     &http.Transport{ResponseHeaderTimeout: time.Minute},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return &Connection{Client: client, BaseURL: "http://" + parsed.Host}, nil
}

// advised adds the likely cure to the error from a port without TLS.
type advised struct{ next http.RoundTripper }

func (a advised) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := a.next.RoundTrip(request)
	if _, notTLS := errors.AsType[tls.RecordHeaderError](err); notTLS {
		err = fmt.Errorf("%w (for 'vcsched dev', start --addr with http://)", err)
	}
	return response, err
}
