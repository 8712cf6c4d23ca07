package membership

import (
	"context"
	"crypto/x509"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	// startPatience is how long a join waits for a controller that has only just been started.
	startPatience  = 5 * time.Second
	outagePatience = 30 * time.Second
)

// Application is a machine's wish to join. It offers each role that it has an address for.
type Application struct {
	Name              string
	AgentAddress      string
	ControllerAddress string
}

// Join applies to the controller at an address, and returns an enrolment for each role that was granted.
// The keys never leave this machine, and the token's secret goes only to a controller under the CA that it pins.
func Join(ctx context.Context, address string, token pki.JoinToken, application Application) ([]*Enrolment, error) {
	var authority atomic.Pointer[x509.Certificate]
	client := mtls.JoinClient(address, token, authority.Store)
	defer client.CloseIdleConnections()

	agentKey, controllerKey := pki.NewKey(), pki.NewKey()
	request := &pb.JoinRequest{Secret: token.Secret, Name: application.Name, ControllerAddress: application.ControllerAddress}
	if application.AgentAddress != "" {
		request.AgentKey = agentKey.PublicDER()
	}
	if application.ControllerAddress != "" {
		request.ControllerKey = controllerKey.PublicDER()
	}
	cluster := vcschedv1connect.NewMembershipServiceClient(client, mtls.BaseURL)
	response, err := cluster.Join(ctx, request)
	for start := time.Now(); ctx.Err() == nil; response, err = cluster.Join(ctx, request) {
		// A controller that has answered once may have admitted these keys, which exist nowhere else.
		outage := authority.Load() != nil && (connect.CodeOf(err) == connect.CodeUnavailable || connect.CodeOf(err) == connect.CodeAborted)
		if starting := errors.Is(err, syscall.ECONNREFUSED) && time.Since(start) < startPatience; !outage && !starting || time.Since(start) > outagePatience {
			break
		}
		time.Sleep(200 * time.Millisecond)
	}
	if err != nil {
		return nil, err
	}

	var enrolments []*Enrolment
	if certificate := response.ControllerCertificate; len(certificate) > 0 {
		enrolment := &Enrolment{Address: application.ControllerAddress, trust: response.Trust}
		if enrolment.credentials, err = pki.NewCredentials(controllerKey, certificate, authority.Load()); err != nil {
			return nil, err
		}
		if enrolment.authority, err = pki.ParseAuthority(response.Authority); err != nil {
			return nil, err
		}
		enrolments = append(enrolments, enrolment)
	}
	if certificate := response.AgentCertificate; len(certificate) > 0 {
		enrolment := &Enrolment{Address: application.AgentAddress, trust: response.Trust}
		if enrolment.credentials, err = pki.NewCredentials(agentKey, certificate, authority.Load()); err != nil {
			return nil, err
		}
		enrolments = append(enrolments, enrolment)
	}
	return enrolments, nil
}
