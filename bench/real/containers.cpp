// Node-based containers, strings and shared pointers. Also the file that the g++ workload compiles.
#include <cstdio>
#include <cstdlib>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

struct Document {
    std::string title;
    std::vector<std::string> words;
};

using Index = std::map<std::string, std::list<std::shared_ptr<Document>>>;

static Index build_index(unsigned round) {
    Index index;
    for (unsigned i = 0; i < 300; i++) {
        auto document = std::make_shared<Document>();
        document->title = "a title that needs the heap, number " + std::to_string(i);
        for (unsigned w = 0; w < i % 12; w++) {
            document->words.push_back(std::to_string((i * w + round) % 499) + std::string(w * 4, 'x'));
            index[document->words.back()].push_back(document);
        }
    }
    return index;
}

int main(int, char **argv) {
    unsigned rounds = std::atoi(argv[1]);
    std::unordered_map<unsigned, Index> kept;
    unsigned long total = 0;
    for (unsigned round = 0; round < rounds; round++) {
        Index &index = kept[round * 37 % 101] = build_index(round);
        for (const auto &[word, documents] : index) {
            total += word.size() * documents.size() + documents.front()->title.size();
        }
    }
    std::printf("%lu\n", total);
}
