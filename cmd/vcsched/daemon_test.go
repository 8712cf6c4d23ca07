package main

import (
	"crypto/ed25519"
	crand "crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func init() {
	scriptCommands["addresses"] = freeAddresses
	scriptCommands["until"] = until
	scriptCommands["private"] = private
	scriptCommands["own-ca"] = ownCA
}

var givenPorts sync.Map

// freeAddresses is "addresses VARIABLE...". Each gets a loopback address with four free
// ports in a row, below those that the kernel picks by itself.
func freeAddresses(script *testscript.TestScript, _ bool, args []string) {
	for len(args) > 0 {
		base := 20000 + 4*rand.IntN(3000)
		_, taken := givenPorts.LoadOrStore(base, true)
		for port := base; port < base+4 && !taken; port++ {
			listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
			if taken = err != nil; !taken {
				script.Check(listener.Close())
			}
		}
		if !taken {
			script.Setenv(args[0], fmt.Sprint("127.0.0.1:", base))
			args = args[1:]
		}
	}
}

// until is "until PATTERN PROGRAM ARGS...". It repeats the program until its output or its error matches.
func until(script *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for start := time.Now(); time.Since(start) < 2*time.Minute; time.Sleep(300 * time.Millisecond) {
		_ = script.Exec(args[1], args[2:]...)
		if pattern.MatchString(script.ReadFile("stdout") + script.ReadFile("stderr")) {
			return
		}
	}
	script.Fatalf("gave up waiting")
}

// private is "private PATH...". Only the owner may use anything under them.
func private(script *testscript.TestScript, _ bool, args []string) {
	for _, root := range args {
		script.Check(filepath.Walk(script.MkAbs(root), func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().Perm()&0o077 != 0 {
				return fmt.Errorf("%s has mode %v", path, info.Mode())
			}
			return err
		}))
	}
}

// ownCA is "own-ca NAME [DOMAIN]". It writes NAME.pem and NAME.key: an operator's intermediate CA, perhaps limited to a domain.
func ownCA(script *testscript.TestScript, _ bool, args []string) {
	_, rootKey, _ := ed25519.GenerateKey(nil)
	public, key, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: args[0]}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign, PermittedDNSDomains: args[1:],
	}
	certificate, err := x509.CreateCertificate(crand.Reader, template, &x509.Certificate{Subject: pkix.Name{CommonName: "root"}}, public, rootKey)
	script.Check(err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	script.Check(err)
	for suffix, block := range map[string]*pem.Block{".pem": {Type: "CERTIFICATE", Bytes: certificate}, ".key": {Type: "PRIVATE KEY", Bytes: der}} {
		// As Windows saves it, and with no end to its last line.
		text := strings.ReplaceAll(strings.TrimSpace(string(pem.EncodeToMemory(block))), "\n", "\r\n")
		script.Check(os.WriteFile(script.MkAbs(args[0]+suffix), []byte(text), 0o600))
	}
}
