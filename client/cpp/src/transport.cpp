#include "transport.hpp"

#include <grpc/grpc.h>
#include <grpcpp/alarm.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <atomic>
#include <iterator>
#include <list>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "refusal.hpp"

namespace bmdr::detail {
namespace {

constexpr char kStream[] = "/bmdr.v1.BmdrService/Stream";
constexpr char kHealthCheck[] = "/grpc.health.v1.Health/Check";
constexpr auto kPatience = std::chrono::milliseconds(100);
constexpr auto kLongestCheck = std::chrono::seconds(1);
constexpr auto kPollInterval = std::chrono::milliseconds(20);
// gRPC looks a name up again only when a connection ends. So a new channel does, this often.
constexpr auto kRenewal = std::chrono::seconds(15);
// gRPC balances streams, not their items.
constexpr auto kStreamLifeBehindAName = std::chrono::seconds(1);
constexpr auto kStreamLife = std::chrono::seconds(30);
constexpr auto kFilesInterval = std::chrono::seconds(1);
constexpr char kHealthChecked[] =
    R"({"loadBalancingConfig":[{"round_robin":{}}],"healthCheckConfig":{"serviceName":""}})";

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

using Channel = std::shared_ptr<grpc::Channel>;

struct Connection {
  Channel checked, unchecked;  // The second ignores health, and connects only if it is used.
};

std::shared_ptr<grpc::ChannelCredentials> credentials_of(const TlsFiles& tls) {
  if (!tls.is_on) return grpc::InsecureChannelCredentials();
  return grpc::SslCredentials({tls.pems[0], tls.pems[1], tls.pems[2]});
}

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

// A stream, or a call with one request. It must outlive its operations.
struct Transport::Call {
  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> check;
  Operation start, write, read, finish;
  grpc::ByteBuffer received;
  grpc::Status status;

  std::size_t replica = 0;
  Clock::time_point opened = Clock::now();
  std::string head;  // With the samples, a message that has yet to be written.
  Samples samples;
  bool finishing = false;

  bool busy() const { return start.pending || write.pending || read.pending || finish.pending; }

  void ask(const Channel& channel, const char* method, const std::string& request,
           grpc::CompletionQueue& queue) {
    const grpc::Slice bytes(request);
    check = grpc::GenericStub(channel).PrepareUnaryCall(&context, method,
                                                        grpc::ByteBuffer(&bytes, 1), &queue);
    check->StartCall();
    check->Finish(&received, &status, finish.begin());
  }
};

struct Transport::State {
  // A connection serves on until its successor is ready, as that may take longer than a question
  // has, and no server may trust its certificates yet.
  struct Replica {
    Address address;
    Connection current{}, successor{};
    std::unique_ptr<Call> probe{};  // Of the successor.
    Clock::time_point renewed = Clock::now();
    bool shunned = false;
  };

  explicit State(TlsFiles files) : tls(std::move(files)) {}

  grpc::CompletionQueue queue;
  grpc::Alarm alarm;
  Operation ring;
  std::atomic<bool> stopped{false};
  TlsFiles tls;
  Clock::time_point files_read = Clock::now();
  std::vector<Replica> replicas;
  std::mutex renewing;  // Held to change a replica's channel, and on other threads to read it.
  std::list<std::unique_ptr<Call>> cancelled;

  Connection connect(const Address& address) const {
    grpc::ChannelArguments arguments;
    if (!tls.server_name.empty()) arguments.SetSslTargetNameOverride(tls.server_name);
    arguments.SetLoadBalancingPolicyName("round_robin");
    arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
    arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1000);
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, address.local ? 0 : 1);
    Connection made;
    made.unchecked = grpc::CreateCustomChannel(address.target, credentials_of(tls), arguments);
    if (!address.one_server) arguments.SetServiceConfigJSON(kHealthChecked);
    made.checked = grpc::CreateCustomChannel(address.target, credentials_of(tls), arguments);
    made.checked->GetState(/*try_to_connect=*/true);
    return made;
  }

  void renew(Replica& replica, bool anew = false) {
    if (replica.probe && !anew) return;
    cancel(std::move(replica.probe));
    replica.successor = connect(replica.address);
    replica.probe = std::make_unique<Call>();
    replica.probe->context.set_wait_for_ready(true);
    replica.probe->ask(replica.successor.checked, kHealthCheck, "", queue);
  }

  void tend(Replica& replica) {
    if (replica.probe && !replica.probe->busy()) {
      const auto code = replica.probe->status.error_code();
      // Files that do not match fail at once, and leave the old connection in use.
      if (code != grpc::OK && code != grpc::UNIMPLEMENTED) {
        if (Clock::now() - replica.probe->opened > kFilesInterval) renew(replica, /*anew=*/true);
        return;
      }
      replica.probe.reset();
      const std::lock_guard lock(renewing);
      replica.current = std::move(replica.successor);
      replica.renewed = Clock::now();
      replica.shunned = false;
    } else if (!replica.address.one_server && Clock::now() - replica.renewed > kRenewal) {
      renew(replica);
    }
  }

  void read_files() {
    files_read = Clock::now();
    if (!tls.refresh()) return;
    for (Replica& replica : replicas) renew(replica, /*anew=*/true);
  }

  void cancel(std::unique_ptr<Call> unwanted) {
    if (!unwanted) return;
    unwanted->context.TryCancel();
    if (unwanted->busy()) cancelled.push_back(std::move(unwanted));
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

  void drain(gpr_timespec deadline) {
    while (step(deadline)) {
    }
  }
};

Transport::Transport(const std::vector<Address>& addresses, TlsFiles tls) {
  // Never undone: gRPC's shutdown waits for threads that may poll a dead socket for seconds.
  static std::once_flag initialised;
  std::call_once(initialised, grpc_init);
  state_ = std::make_unique<State>(std::move(tls));
  for (const Address& address : addresses) {
    state_->replicas.push_back({address, state_->connect(address)});
  }
}

Transport::~Transport() {
  for (auto& replica : state_->replicas) state_->cancel(std::move(replica.probe));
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

void Transport::wait(Clock::time_point until) {
  if (!is_stopped()) state_->step(timespec_of(until));
  if (Clock::now() - state_->files_read > kFilesInterval) state_->read_files();
  for (auto& replica : state_->replicas) state_->tend(replica);
}

void Transport::wait_until_ready(Clock::time_point until) {
  std::string cause;
  for (std::size_t turn = 0; Clock::now() < until; ++turn) {
    grpc::CompletionQueue queue;
    Call check;
    check.context.set_deadline(timespec_of(std::min(until, Clock::now() + kLongestCheck)));
    {
      const std::lock_guard lock(state_->renewing);
      const auto& replica = state_->replicas[turn % state_->replicas.size()];
      check.ask(replica.current.checked, kHealthCheck, "", queue);
    }
    queue.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue.Next(&tag, &ok);) {
    }
    if (check.status.ok() && bytes_of(check.received) == "\x08\x01") return;
    if (check.status.error_code() == grpc::UNAVAILABLE) {
      cause = ": " + state_->tls.explained(check.status.error_message());
    }
    std::this_thread::sleep_for(kPollInterval);
  }
  throw Refusal(BMDR_UNAVAILABLE, "no server was ready in time" + cause);
}

Transport::Stream Transport::open(std::size_t replica, bool unchecked) {
  const Connection& own = state_->replicas[replica].current;
  Stream call(new Call, Cancel{this});
  call->replica = replica;
  grpc::GenericStub stub(unchecked ? own.unchecked : own.checked);
  call->stream = stub.PrepareCall(&call->context, kStream, &state_->queue);
  call->stream->StartCall(call->start.begin());
  return call;
}

void Transport::Cancel::operator()(Call* call) const {
  owner->state_->cancel(std::unique_ptr<Call>(call));
}

bool Transport::is_current(const Call& stream) const {
  const auto& own = state_->replicas[stream.replica];
  const auto life = own.address.one_server ? kStreamLife : kStreamLifeBehindAName;
  return stream.opened >= own.renewed && Clock::now() - stream.opened < life;
}

void Transport::send(Call& stream, std::string head, Samples samples) {
  stream.head = std::move(head);
  stream.samples = std::move(samples);
  poll(stream);
}

std::optional<Reply> Transport::poll(Call& stream) {
  if (stream.busy()) return std::nullopt;
  if (stream.finishing) {
    if (stream.status.ok()) return Reply{BMDR_UNAVAILABLE, "the server ended the stream"};
    return Reply{stream.status.error_code(), stream.status.error_message()};
  }
  if (stream.samples && stream.start.ok) {
    const grpc::Slice parts[] = {grpc::Slice(stream.head), shared_slice(stream.samples)};
    stream.samples.reset();
    stream.stream->Write(grpc::ByteBuffer(parts, std::size(parts)), stream.write.begin());
    stream.stream->Read(&stream.received, stream.read.begin());
  } else if (stream.read.ok) {
    return Reply{BMDR_OK, bytes_of(stream.received)};
  } else {
    stream.finishing = true;
    stream.stream->Finish(&stream.status, stream.finish.begin());
  }
  return std::nullopt;
}

Transport::Stream Transport::call(std::size_t replica, const char* method,
                                  const std::string& request, Clock::time_point deadline) {
  Stream call(new Call, Cancel{this});
  call->context.set_deadline(timespec_of(deadline));
  call->ask(state_->replicas[replica].current.checked, method, request, state_->queue);
  return call;
}

std::optional<bmdr_status> Transport::status(const Call& call) {
  if (call.busy()) return std::nullopt;
  return call.status.error_code();
}

std::string Transport::unreachable(const std::string& details) {
  state_->read_files();
  return state_->tls.explained(details);
}

void Transport::shun(std::size_t replica) {
  state_->replicas[replica].shunned = true;
  state_->renew(state_->replicas[replica]);
}

bool Transport::is_shunned(std::size_t replica) const { return state_->replicas[replica].shunned; }

}  // namespace bmdr::detail
