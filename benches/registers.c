// Compiles a sweep's SPIR-V on the first Vulkan device, and prints the driver's statistics of it, one `name=value`
// a line. benches/registers.py builds and runs it.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <vulkan/vulkan.h>

// Those of shaders/lockstep.wgsl and shaders/member.wgsl: the uniform, and then storage buffers.
enum { BINDINGS = 6, MOST_STATISTICS = 64, MOST_WORDS = 1 << 24 };

#define TRY(call)                                                                                                      \
  do {                                                                                                                 \
    VkResult result = (call);                                                                                          \
    if (result < 0) {                                                                                                  \
      fprintf(stderr, "%s gave %d\n", #call, result);                                                                  \
      exit(1);                                                                                                         \
    }                                                                                                                  \
  } while (0)

static VkDevice open_device(void) {
  VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_1};
  VkInstanceCreateInfo wanted = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .pApplicationInfo = &application};
  VkInstance instance;
  TRY(vkCreateInstance(&wanted, NULL, &instance));
  VkPhysicalDevice card;
  uint32_t cards = 1;
  TRY(vkEnumeratePhysicalDevices(instance, &cards, &card));
  TRY(cards == 1 ? VK_SUCCESS : VK_ERROR_INITIALIZATION_FAILED);

  VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR statistics = {
      .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR,
      .pipelineExecutableInfo = VK_TRUE};
  VkPhysicalDeviceFeatures features;
  vkGetPhysicalDeviceFeatures(card, &features);
  VkDeviceCreateInfo description = {
      .sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
      .pNext = &statistics,
      .queueCreateInfoCount = 1,
      .pQueueCreateInfos = &(VkDeviceQueueCreateInfo){.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                                      .queueCount = 1,
                                                      .pQueuePriorities = &(float){1}},
      .enabledExtensionCount = 1,
      .ppEnabledExtensionNames = &(const char *){VK_KHR_PIPELINE_EXECUTABLE_PROPERTIES_EXTENSION_NAME},
      .pEnabledFeatures = &features};
  VkDevice device;
  TRY(vkCreateDevice(card, &description, NULL, &device));
  return device;
}

static VkPipelineLayout make_layout(VkDevice device) {
  VkDescriptorSetLayoutBinding bindings[BINDINGS];
  for (uint32_t index = 0; index < BINDINGS; index++) {
    bindings[index] = (VkDescriptorSetLayoutBinding){
        .binding = index,
        .descriptorType = index == 0 ? VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER : VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
        .descriptorCount = 1,
        .stageFlags = VK_SHADER_STAGE_COMPUTE_BIT};
  }
  VkDescriptorSetLayoutCreateInfo of_set = {
      .sType = VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO, .bindingCount = BINDINGS, .pBindings = bindings};
  VkDescriptorSetLayout set;
  TRY(vkCreateDescriptorSetLayout(device, &of_set, NULL, &set));
  VkPipelineLayoutCreateInfo of_pipeline = {
      .sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, .pSetLayouts = &set};
  VkPipelineLayout layout;
  TRY(vkCreatePipelineLayout(device, &of_pipeline, NULL, &layout));
  return layout;
}

// The SPIR-V comes on standard input.
int main(void) {
  static uint32_t words[MOST_WORDS];
  VkShaderModuleCreateInfo code = {.sType = VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO,
                                   .codeSize = fread(words, 1, sizeof words, stdin),
                                   .pCode = words};
  VkDevice device = open_device();
  VkComputePipelineCreateInfo description = {.sType = VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
                                             .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR,
                                             .stage = {.sType = VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
                                                       .stage = VK_SHADER_STAGE_COMPUTE_BIT,
                                                       .pName = "main"},
                                             .layout = make_layout(device)};
  TRY(vkCreateShaderModule(device, &code, NULL, &description.stage.module));
  VkPipelineExecutableInfoKHR executable = {.sType = VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INFO_KHR};
  clock_t started = clock();
  TRY(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &description, NULL, &executable.pipeline));
  printf("Seconds=%.1f\n", (double)(clock() - started) / CLOCKS_PER_SEC);

  VkPipelineExecutableStatisticKHR statistics[MOST_STATISTICS];
  uint32_t count = MOST_STATISTICS;
  for (uint32_t index = 0; index < count; index++) {
    statistics[index] = (VkPipelineExecutableStatisticKHR){.sType = VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_STATISTIC_KHR};
  }
  PFN_vkGetPipelineExecutableStatisticsKHR get =
      (PFN_vkGetPipelineExecutableStatisticsKHR)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
  TRY(get(device, &executable, &count, statistics));
  for (uint32_t index = 0; index < count; index++) {
    printf("%s=%llu\n", statistics[index].name, (unsigned long long)statistics[index].value.u64);
  }
}
