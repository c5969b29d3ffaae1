// latency BMDR_ADDRESS EMPTY_ADDRESS FILE RESxRXxCOLUMNS MODULATIONS SECONDS
//
// Times Predict for the raw complex64 channel in FILE: on a plain grpc++ stream to each server, and
// through the library. They take turns, so that all meet the same drift. Prints JSON.
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>
#include <thread>

#include "bmdr/client.hpp"
#include "bmdr/v1/bmdr.pb.h"

namespace {

namespace pb = bmdr::v1;
using Clock = std::chrono::steady_clock;
using Microseconds = std::chrono::duration<double, std::micro>;
using Times = std::map<std::string, std::vector<double>>;

constexpr int kCallsInATurn = 50;
constexpr char kDetector[] = "kbest32";

double since(Clock::time_point start) { return Microseconds(Clock::now() - start).count(); }

std::vector<std::uint32_t> numbers(const std::string& text, char separator) {
  std::istringstream parts(text);
  std::vector<std::uint32_t> values;
  for (std::string part; std::getline(parts, part, separator);) values.push_back(std::stoul(part));
  return values;
}

struct Input {
  Input(const std::string& path, const std::string& axes, const std::string& bits)
      : shape(numbers(axes, 'x')), modulation(numbers(bits, ',')) {
    if (shape.size() != 3) throw std::invalid_argument("the shape needs three axes");
    h.resize(std::size_t{2} * shape[0] * shape[1] * shape[2]);
    std::ifstream file(path, std::ios::binary);
    file.read(reinterpret_cast<char*>(h.data()),
              static_cast<std::streamsize>(h.size() * sizeof(float)));
    if (!file || file.peek() != EOF) throw std::invalid_argument(path + " is not of that shape");
  }

  std::vector<std::uint32_t> shape, modulation;
  std::vector<float> h;
};

class PlainStream {
 public:
  PlainStream(const std::string& address, const Input& input) {
    pb::PredictRequest& predict = *request_.mutable_item()->mutable_predict();
    predict.mutable_channel()->set_data(input.h.data(), input.h.size() * sizeof(float));
    predict.mutable_channel()->mutable_shape()->Add(input.shape.begin(), input.shape.end());
    predict.mutable_modulation()->Add(input.modulation.begin(), input.modulation.end());
    predict.mutable_model()->set_detector(kDetector);
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    grpc::TemplatedGenericStub<pb::StreamRequest, pb::StreamResponse> stub(
        grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
    stream_ = stub.PrepareCall(&context_, "/bmdr.v1.BmdrService/Stream", &queue_);
    stream_->StartCall(this);
    complete(1);
  }

  void time(std::vector<double>& times) {
    const auto start = Clock::now();
    stream_->Write(request_, this);
    stream_->Read(&response_, this);
    complete(2);
    times.push_back(since(start));
    if (response_.outcome().code() != 0) throw std::runtime_error(response_.outcome().message());
  }

 private:
  void complete(int operations) {
    bool all_ok = true;
    for (; operations > 0; --operations) {
      void* tag = nullptr;
      bool ok = false;
      all_ok = queue_.Next(&tag, &ok) && ok && all_ok;
    }
    if (!all_ok) throw std::runtime_error("a stream has ended; is its server up?");
  }

  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<pb::StreamRequest, pb::StreamResponse>> stream_;
  pb::StreamRequest request_;
  pb::StreamResponse response_;
};

class Library {
 public:
  Library(const std::string& address, const Input& input) : client_(settings_for(address)) {
    question_.h = input.h.data();
    question_.res = input.shape[0];
    question_.rx = input.shape[1];
    question_.columns = input.shape[2];
    question_.modulation = {input.modulation.data(), input.modulation.size()};
    question_.detector = kDetector;
  }

  void time(Times& times) {
    ++question_.tag;
    const auto start = Clock::now();
    if (client_.submit(0, question_) != BMDR_OK) throw std::runtime_error(bmdr_last_error());
    const double submit = since(start);
    double look_up = 0;  // Of the one that finds the new answer, which is not yet in its cache.
    do {
      std::this_thread::yield();
      const auto asked = Clock::now();
      client_.look_up(0, std::chrono::seconds(1), answer_);
      look_up = since(asked);
    } while (answer_.last_tag != question_.tag);
    times["submit_to_answer"].push_back(since(start));
    times["submit"].push_back(submit);
    times["look_up"].push_back(look_up);
    if (answer_.last_status != BMDR_OK) throw std::runtime_error(answer_.last_message);
  }

 private:
  static bmdr::Settings settings_for(const std::string& address) {
    bmdr::Settings settings;
    settings.address = address.c_str();
    return settings;
  }

  bmdr::Client client_;
  bmdr::Question question_{BMDR_PREDICT};
  bmdr::Answer answer_;
};

void print(Times& times) {
  const char* separator = "{";
  for (auto& [name, values] : times) {
    std::sort(values.begin(), values.end());
    std::cout << separator << '"' << name << R"(": {"calls": )" << values.size()
              << R"(, "p50_us": )" << values[values.size() / 2] << R"(, "p99_us": )"
              << values[values.size() * 99 / 100] << '}';
    separator = ", ";
  }
  std::cout << "}\n";
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 7) {
    throw std::invalid_argument(
        "usage: latency BMDR_ADDRESS EMPTY_ADDRESS FILE RESxRXxCOLUMNS MODULATIONS SECONDS");
  }
  const Input input(argv[3], argv[4], argv[5]);
  const double duration_us = std::stod(argv[6]) * 1e6;
  PlainStream real(argv[1], input), empty(argv[2], input);
  Library library(argv[1], input);
  const auto take_turns = [&](Times& times) {
    for (int i = 0; i < kCallsInATurn; ++i) real.time(times["bmdr"]);
    for (int i = 0; i < kCallsInATurn; ++i) empty.time(times["empty"]);
    for (int i = 0; i < kCallsInATurn; ++i) library.time(times);
  };
  Times warm_up, times;
  take_turns(warm_up);
  const auto start = Clock::now();
  do {
    take_turns(times);
  } while (since(start) < duration_us);
  print(times);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
