#include "transport.hpp"

#include <grpc/grpc.h>
#include <grpcpp/alarm.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>

#include <atomic>
#include <iterator>
#include <list>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

namespace bmdr::detail {
namespace {

constexpr char kStream[] = "/bmdr.v1.BmdrService/Stream";
constexpr char kHealthCheck[] = "/grpc.health.v1.Health/Check";
constexpr auto kPatience = std::chrono::milliseconds(100);

using Samples = std::shared_ptr<const std::vector<float>>;

// What a tag of the completion queue points to.
struct Operation {
  std::atomic<bool> pending{false};
  bool ok = false;

  void* begin() {
    pending = true;
    return this;
  }
};

// A stream, or a probe. It must outlive its operations.
struct Call {
  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> probe;
  Operation start, write, read, finish;
  grpc::ByteBuffer received;
  grpc::Status status;

  bool busy() const { return start.pending || write.pending || read.pending || finish.pending; }
};

struct Replica {
  Address address;
  std::shared_ptr<grpc::Channel> channel;
  std::unique_ptr<Call> probe;
};

gpr_timespec timespec_of(Clock::time_point time) {
  const std::chrono::nanoseconds left = time - Clock::now();
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_nanos(left.count(), GPR_TIMESPAN));
}

grpc::Slice shared_slice(const Samples& samples) {
  return {const_cast<float*>(samples->data()), samples->size() * sizeof(float),
          [](void* owner) { delete static_cast<Samples*>(owner); }, new Samples(samples)};
}

std::string bytes_of(const grpc::ByteBuffer& buffer) {
  grpc::Slice whole;
  if (!buffer.DumpToSingleSlice(&whole).ok()) return {};
  return {reinterpret_cast<const char*>(whole.begin()), whole.size()};
}

}  // namespace

struct Transport::State {
  grpc::CompletionQueue queue;
  grpc::Alarm alarm;
  Operation ring;
  std::atomic<bool> stopped{false};
  std::shared_ptr<grpc::ChannelCredentials> credentials;
  std::vector<Replica> replicas;
  std::unique_ptr<Call> call;
  std::list<std::unique_ptr<Call>> cancelled;

  void connect(Replica& replica) const {
    grpc::ChannelArguments arguments;
    arguments.SetLoadBalancingPolicyName("round_robin");
    arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
    arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1000);
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, replica.address.local ? 0 : 1);
    replica.channel = grpc::CreateCustomChannel(replica.address.target, credentials, arguments);
    replica.channel->GetState(/*try_to_connect=*/true);
  }

  void cancel(std::unique_ptr<Call>& unwanted) {
    if (!unwanted) return;
    unwanted->context.TryCancel();
    if (unwanted->busy()) cancelled.push_back(std::move(unwanted));
    unwanted.reset();
  }

  // Completes one operation. False if the deadline comes first, or the queue is shut and empty.
  bool step(gpr_timespec deadline) {
    void* tag = nullptr;
    bool ok = false;
    if (queue.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    auto& operation = *static_cast<Operation*>(tag);
    operation.ok = ok;
    operation.pending = false;
    cancelled.remove_if([](const auto& old) { return !old->busy(); });
    return true;
  }

  // Waits for the stream's operations.
  bool settle(gpr_timespec deadline) {
    while (call->busy()) {
      if (stopped || !step(deadline)) return false;
    }
    return true;
  }

  void drain(gpr_timespec deadline) {
    while (step(deadline)) {
    }
  }
};

Transport::Transport(std::vector<Address> addresses, const std::optional<Tls>& tls) {
  // Never undone: gRPC's shutdown waits for threads that may poll a dead socket for seconds.
  static std::once_flag initialised;
  std::call_once(initialised, grpc_init);
  state_ = std::make_unique<State>();
  state_->credentials = tls ? grpc::SslCredentials({tls->ca, tls->key, tls->cert})
                            : grpc::InsecureChannelCredentials();
  for (Address& address : addresses) {
    state_->replicas.push_back({std::move(address), nullptr, nullptr});
    state_->connect(state_->replicas.back());
  }
}

Transport::~Transport() {
  close();
  for (Replica& replica : state_->replicas) state_->cancel(replica.probe);
  state_->replicas.clear();
  state_->queue.Shutdown();
  state_->drain(timespec_of(Clock::now() + kPatience));
  if (state_->cancelled.empty()) return;
  // Cancelling does not end a write to a full socket. That lasts until the server reads or dies.
  State* const remains = state_.release();
  try {
    std::thread([remains] {
      remains->drain(gpr_inf_future(GPR_CLOCK_MONOTONIC));
      delete remains;
    }).detach();
  } catch (const std::system_error&) {
    // With no thread to wait for the write, what it refers to can never be freed.
  }
}

void Transport::wake() {
  if (state_->ring.pending.exchange(true)) return;
  state_->alarm.Set(&state_->queue, gpr_inf_past(GPR_CLOCK_MONOTONIC), &state_->ring);
}

void Transport::stop() {
  state_->stopped = true;
  wake();
}

bool Transport::is_stopped() const { return state_->stopped; }

void Transport::idle() {
  if (!is_stopped()) state_->step(gpr_inf_future(GPR_CLOCK_MONOTONIC));
}

void Transport::pause(Clock::time_point until) {
  while (!is_stopped() && Clock::now() < until) state_->step(timespec_of(until));
}

void Transport::open(std::size_t replica) {
  close();
  auto call = std::make_unique<Call>();
  grpc::GenericStub stub(state_->replicas[replica].channel);
  call->stream = stub.PrepareCall(&call->context, kStream, &state_->queue);
  call->stream->StartCall(call->start.begin());
  state_->call = std::move(call);
}

void Transport::close() { state_->cancel(state_->call); }

bool Transport::is_open() const { return state_->call != nullptr; }

Reply Transport::exchange(const std::string& head, const Samples& samples,
                          Clock::time_point deadline) {
  const gpr_timespec until = timespec_of(deadline);
  Call& call = *state_->call;
  bool in_time = state_->settle(until);
  if (in_time && call.start.ok) {
    const grpc::Slice parts[] = {grpc::Slice(head), shared_slice(samples)};
    call.stream->Write(grpc::ByteBuffer(parts, std::size(parts)), call.write.begin());
    call.stream->Read(&call.received, call.read.begin());
    in_time = state_->settle(until);
    if (in_time && call.read.ok) return {BMDR_OK, bytes_of(call.received)};
  }
  Reply reply{BMDR_DEADLINE_EXCEEDED, "no answer on the stream in time"};
  if (in_time) {
    call.stream->Finish(&call.status, call.finish.begin());
    if (state_->settle(until)) {
      reply = call.status.ok() ? Reply{BMDR_UNAVAILABLE, "the server ended the stream"}
                               : Reply{call.status.error_code(), call.status.error_message()};
    }
  }
  close();
  return reply;
}

void Transport::shun(std::size_t replica) {
  Replica& shunned = state_->replicas[replica];
  state_->cancel(shunned.probe);
  state_->connect(shunned);
  if (state_->replicas.size() == 1) return;
  auto call = std::make_unique<Call>();
  call->context.set_wait_for_ready(true);
  const grpc::Slice empty;
  call->probe = grpc::GenericStub(shunned.channel)
                    .PrepareUnaryCall(&call->context, kHealthCheck, grpc::ByteBuffer(&empty, 1),
                                      &state_->queue);
  call->probe->StartCall();
  call->probe->Finish(&call->received, &call->status, call->finish.begin());
  shunned.probe = std::move(call);
}

bool Transport::is_shunned(std::size_t replica) const {
  const auto& probe = state_->replicas[replica].probe;
  return probe && probe->busy();
}

}  // namespace bmdr::detail
